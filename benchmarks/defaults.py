"""The default method on the paper's ground, and left running under delay and loss."""

from __future__ import annotations

import numpy as np

from benchmarks.harness import Bench, Run, trace
from benchmarks.harness.plots import panels
from benchmarks.paper import QUICK, quoted
from benchmarks.paper.tables import TICKS
from cord_ros.emulation.links import LinkProfile, parse_delay

_CONVERGED = 1e-4


def run(bench: Bench) -> None:
    _geodesic(bench)
    _long_run(bench)
    for loss in [0.5] if bench.quick else [0.5, 0.0]:
        _stability(bench, loss)


def _geodesic(bench: Bench) -> None:
    rows = []
    for case in bench.cases(QUICK if bench.quick else quoted.DATASETS, "geodesic"):
        result, printed = trace(bench, case, TICKS), quoted.GEODESIC["CORD"][case.name]
        rows.append([case.name, result.costs[-1], printed, f"{result.gaps[-1]:.0e}"])
    header = ["Dataset", "Cost", "The paper's tuned CORD", "Gap"]
    bench.table(f"Geodesic cost with isotropic weights at tick {TICKS}", header, rows)


def _long_run(bench: Bench) -> None:
    """Both methods are kept stepping, as on a robot whose graph never stops growing."""
    ticks, rows = 300 if bench.quick else 3000, []
    case = bench.case("smallGrid3D")
    methods = {"paper preset": quoted.DELAY_5_TUNING[case.name].preset(), "default": {}}
    with panels(bench, "long_run", [f"{case.name}, chordal, delay 5"], "gap") as (panel,):
        for name, method in methods.items():
            settings = case.settings(quiet=False, **method)
            gaps = trace(bench, case, ticks, settings, LinkProfile(delay=5)).gaps
            panel.semilogy(np.clip(gaps, 1e-12, 1e3), label=name)
            shown = (gaps[TICKS], gaps.min(), gaps[ticks // 2], gaps[-1])
            rows.append([name, *(f"{gap:.0e}" for gap in shown)])
    header = ["Method", f"Tick {TICKS}", "Least", f"Tick {ticks // 2}", f"Tick {ticks}"]
    bench.table(f"Gap on {case.name} at delay 5", header, rows)


def _stability(bench: Bench, loss: float) -> None:
    case, rows = bench.case("smallGrid3D"), []
    ticks, delays = (1000, ["1:10"]) if bench.quick else (10_000, ["0", "5", "1:10", "50"])
    for delay in delays:
        link, row = LinkProfile(*parse_delay(delay), loss), [delay]
        for quiet in (True, False):
            settings = case.settings(quiet=quiet)
            row += _staying(trace(bench, case, ticks, settings, link, start="local"))
        rows.append(row)
    header = ["Delay"]
    for mode in ("Quiet on", "Quiet off"):
        header += [f"{mode}: ticks to 1e-4", "Worst gap from then on", "Last gap"]
    title = f"Loss {loss:.0%}: {case.name}, chordal, from each robot's own frame, {ticks} ticks"
    bench.table(title, header, rows)


def _staying(run: Run) -> list[str]:
    first, last = run.ticks_to(_CONVERGED), f"{run.gaps[-1]:.0e}"
    if first is None:
        return ["never", "-", last]
    return [str(first), f"{run.gaps[first:].max():.0e}", last]
