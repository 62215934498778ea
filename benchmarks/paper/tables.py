"""The paper's chordal, geodesic and pairwise tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.harness import Bench, Case, Run, beside, trace
from benchmarks.paper import quoted
from benchmarks.paper.quoted import against, jacobi, precision
from cord_ros.sim.links import LinkProfile

TICKS = 100
_DELAY = 5

Runs = dict[str, list[Run]]  # by method, one a dataset


def _run(bench: Bench, case: Case, method: dict[str, Any], **options: Any) -> Run:
    return trace(bench, case, TICKS, case.settings(**method), **options)


def _landmarks(case: Case, printed: dict[str, dict[str, str]]) -> list[str]:
    start = against(case.problem.value(case.start), printed["start"][case.name])
    return [case.name, start, against(case.optimum, printed["optimum"][case.name])]


def chordal(bench: Bench, cases: Sequence[Case], watch: Callable[[Run], None]) -> Runs:
    """`watch` sees every tick of the runs with one set of parameters."""
    rows = []
    runs: Runs = {"CORD": [], "DJ": []}
    for case in cases:
        paper = {column: figures[case.name] for column, figures in quoted.CHORDAL.items()}
        tuning = quoted.CHORDAL_TUNING[case.name]
        dj = _run(bench, case, jacobi(1.0))
        cord = _run(bench, case, quoted.SYNCHRONOUS_TUNING.preset(), watch=watch)
        tuned = cord if tuning == quoted.SYNCHRONOUS_TUNING else _run(bench, case, tuning.preset())
        runs["CORD"].append(cord)
        runs["DJ"].append(dj)
        rows.append(
            [
                *_landmarks(case, quoted.CHORDAL),
                paper["AMM-PGO"],
                against(dj.costs[-1], paper["DJ"]),
                against(tuned.costs[-1], paper["tuned"]),
                beside(cord.costs[-1], float(paper["CORD"]), precision(paper["CORD"])),
            ]
        )
    methods = ["AMM-PGO, quoted", "DJ", "CORD, tuned", "CORD, d=2 m=0.8 dt=1"]
    bench.table("Chordal cost, synchronous", ["Dataset", "Start", "Optimum", *methods], rows)
    return runs


def geodesic(bench: Bench, cases: Sequence[Case]) -> Runs:
    rows = []
    runs: Runs = {"CORD": [], "DJ": []}
    for case in cases:
        row = [*_landmarks(case, quoted.GEODESIC), quoted.GEODESIC["MESA"][case.name]]
        tuned = quoted.GEODESIC_TUNING[case.name].preset()
        for name, method in (("DJ", jacobi(1.0)), ("CORD", tuned)):
            runs[name].append(_run(bench, case, method))
            row.append(against(runs[name][-1].costs[-1], quoted.GEODESIC[name][case.name]))
        rows.append(row)
    header = ["Dataset", "Start", "Optimum", "MESA, quoted", "DJ", "CORD, tuned"]
    bench.table("Geodesic cost, synchronous", header, rows)
    return runs


def delayed(bench: Bench, cases: Sequence[Case]) -> None:
    """No robot can step before it has heard its neighbours, so 100 steps take more ticks."""
    fixed, lossy = LinkProfile(_DELAY), LinkProfile(delay=1, jitter=9, loss=0.1)
    rows, later = [], TICKS + _DELAY + 1
    for case in cases:
        paper = {column: figures[case.name] for column, figures in quoted.DELAYED.items()}
        row = [case.name]
        for step in (1.0, 0.2):
            dj = _run(bench, case, jacobi(step, mass_model="constant"), link=fixed)
            row.append(against(dj.costs[-1], paper["DJ"]))
        settings = case.settings(**quoted.DELAY_5_TUNING[case.name].preset())
        costs, spec = trace(bench, case, later, settings, fixed).costs, precision(paper["CORD"])
        row += [against(costs[TICKS], paper["CORD"]), format(costs[later], spec)]
        costs = _run(bench, case, quoted.RANDOM_DELAY_TUNING.preset(), link=lossy).costs
        least = f"{min(costs):{spec}} at {costs.index(min(costs))}"
        rows.append([*row, against(costs[TICKS], paper["random"]), least])
    header = ["Dataset", "DJ, delay 5, step 1", "DJ, delay 5, step 0.2", "CORD, delay 5"]
    header += ["After 100 steps", "CORD, delay 1:10, loss 0.1", "Least, and its tick"]
    bench.table("Chordal cost, delayed", header, rows)


def pairwise(bench: Bench, names: Sequence[str]) -> None:
    rows = []
    for name in (name for name in names if name in quoted.PAIRWISE["CORD"]):
        case, printed = bench.case(name, "geodesic", "full"), quoted.PAIRWISE["CORD"][name]
        run = _run(bench, case, quoted.PAIRWISE_TUNING.preset(), pairwise=True)
        start, optimum = (format(c, precision(printed)) for c in (run.costs[0], case.optimum))
        rows.append(
            [name, start, optimum, quoted.PAIRWISE["MESA"][name], against(run.costs[-1], printed)]
        )
    header = ["Dataset", "Start", "Optimum", "MESA, quoted", "CORD"]
    bench.table("Geodesic cost with full weights, one pair of robots a tick", header, rows)
