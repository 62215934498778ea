"""The CORD paper's delay study and ablation, on its four-robot grid from dead reckoning."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.harness import Bench, Case, trace
from benchmarks.harness.plots import panels
from benchmarks.paper import quoted
from cord_ros.emulation.links import LinkProfile
from cord_ros.sim.scenarios import scenario
from cord_ros.support.arrays import Floats

_JACOBI_STEP = 0.5  # the paper tuned its own by hand, and does not give it
_ABLATION_DELAY = 7
_DIVERGED = 1e4  # a gap; the starts are below 100
_FLOOR = 1e-12


def run(bench: Bench) -> None:
    seeds, short, long = (2, 40, 80) if bench.quick else (20, 200, 1000)
    cases = [Case(f"grid {seed}", scenario("grid", seed=seed)) for seed in range(seeds)]
    _study(bench, cases, short, long)
    _ablation(bench, cases[: 2 if bench.quick else 3], long)


def _gaps(bench: Bench, case: Case, ticks: int, delay: int, method: dict[str, Any]) -> Floats:
    """One a tick, and infinite once the run has diverged."""
    gaps = trace(
        bench,
        case,
        ticks,
        case.settings(**method),
        LinkProfile(delay),
        start="file",
        watch=lambda run: not run.costs[-1] < _DIVERGED * case.optimum,
    ).gaps
    gaps = np.where(gaps < _DIVERGED - 1, np.maximum(gaps, _FLOOR), np.inf)
    return np.pad(gaps, (0, ticks + 1 - len(gaps)), constant_values=np.inf)


def _spread(gaps: Floats) -> str:
    """Mean and standard deviation of the runs that have not diverged."""
    finite = gaps[np.isfinite(gaps)]
    parts = [f"{finite.mean():.1e}"] if len(finite) else []
    if len(finite) > 1:
        parts[0] += f" ± {finite.std():.1e}"
    lost = len(gaps) - len(finite)
    return ", ".join(parts + [f"{lost} of {len(gaps)} diverged"] * bool(lost))


def _study(bench: Bench, cases: list[Case], short: int, long: int) -> None:
    """The first seed runs for the paper's whole length, and the others until the order is plain."""
    rows = []
    titles = [f"mean of {len(cases)} seeds, and their range", "first seed"]
    with panels(bench, "delays", titles, "gap") as (many, one):
        for colour, (delay, tuning) in enumerate(quoted.GRID_TUNING.items()):
            for name, method, line in (
                ("CORD", tuning.preset(), "-"),
                (f"DJ, step {_JACOBI_STEP}", quoted.jacobi(_JACOBI_STEP), ":"),
            ):
                first = _gaps(bench, cases[0], long, delay, method)
                others = [_gaps(bench, case, short, delay, method) for case in cases[1:]]
                gaps = np.array([first[: short + 1], *others])
                sound = gaps[np.isfinite(gaps[:, -1])]
                style = {"color": f"C{colour}", "linestyle": line}
                if len(sound):
                    many.semilogy(sound.mean(axis=0), **style)
                    band = np.arange(short + 1), sound.min(axis=0), sound.max(axis=0)
                    many.fill_between(*band, color=f"C{colour}", alpha=0.1, linewidth=0)
                one.semilogy(first, label=f"{name.split(',')[0]}, delay {delay}", **style)
                rows.append([delay, name, _spread(gaps[:, -1]), f"{first[-1]:.1e}"])
    header = ["Delay", "Method", f"Tick {short}, {len(cases)} seeds", f"Tick {long}, first seed"]
    bench.table("Gap under delay", header, rows)
    whole = _gaps(bench, cases[0], long // 2, 3, quoted.jacobi(1.0))
    bench.note(
        f"DJ with a step of 1, delay 3, first seed: from tick {long // 4} to {long // 2} the gap "
        f"swings from {whole[long // 4 :].min():.1e} to {whole[long // 4 :].max():.1e}."
    )


def _ablation(bench: Bench, cases: list[Case], ticks: int) -> None:
    rows, tuning, early = [], quoted.GRID_TUNING[_ABLATION_DELAY], 3 * ticks // 10
    for (model, prediction), printed in quoted.ABLATION.items():
        method = tuning.preset(mass_model=model, prediction=prediction)
        gaps = np.array([_gaps(bench, case, ticks, _ABLATION_DELAY, method) for case in cases])
        ours = [_spread(column) for column in (gaps[:, early], gaps.min(axis=1), gaps[:, -1])]
        rows.append([model, "on" if prediction else "off", *ours, printed])
    header = ["Mass", "Prediction", f"Tick {early}", "Least", f"Tick {ticks}"]
    title = f"Ablation: gap at delay {_ABLATION_DELAY}, {len(cases)} seeds"
    bench.table(title, [*header, "Paper, tick 1000, quoted"], rows)
