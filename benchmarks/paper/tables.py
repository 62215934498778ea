"""The paper's chordal, geodesic and pairwise tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.harness import Bench, Case, Run, trace
from benchmarks.paper import quoted
from benchmarks.paper.quoted import against, jacobi, precision
from cord_ros.emulation.links import LinkProfile
from cord_ros.settings import Settings

TICKS = 100
SOLVED = 0.005  # of the way from the optimum to the start
LARGE = 1000  # poses, from which a mass that follows the state is too slow for every column
_DELAY = 5

Runs = dict[str, list[Run]]  # by method, one a dataset


def profile_ticks(bench: Bench) -> int:
    return 200 if bench.quick else 1000


def _settings(case: Case, method: dict[str, Any]) -> Settings:
    model = "constant" if len(case.graph.keys) >= LARGE else "state"
    return case.settings(mass_model=model, **method)


def _cost(bench: Bench, case: Case, method: dict[str, Any], **options: Any) -> float:
    return trace(bench, case, TICKS, _settings(case, method), **options).costs[TICKS]


def _until_solved(bench: Bench, case: Case, method: dict[str, Any]) -> Run:
    """Long enough for the table and for the performance profile."""

    def done(run: Run) -> bool:
        return run.team.ticks >= TICKS and run.ticks_to(SOLVED * run.gaps[0]) is not None

    return trace(bench, case, profile_ticks(bench), _settings(case, method), watch=done)


def _landmarks(case: Case, printed: dict[str, dict[str, str]]) -> list[str]:
    start = against(case.problem.value(case.start), printed["start"][case.name])
    return [case.name, start, against(case.optimum, printed["optimum"][case.name])]


def headline(bench: Bench, cases: Sequence[Case], watch: Callable[[Run], None]) -> None:
    """The preset with nothing changed. `watch` sees every tick."""
    rows = []
    for case in cases:
        run = trace(bench, case, TICKS, case.settings(preset="paper"), watch=watch)
        printed = quoted.CHORDAL["CORD"][case.name]
        cost = against(run.costs[TICKS], printed)
        rows.append([case.name, cost, f"{run.gaps[TICKS]:.0e}"])
    header = ["Dataset", "Cost", "Gap"]
    bench.table("Chordal cost with d=2, m=0.8, dt=1 and a state-dependent mass", header, rows)


def chordal(bench: Bench, cases: Sequence[Case]) -> Runs:
    rows = []
    runs: Runs = {"CORD": [], "DJ": []}
    for case in cases:
        paper = {column: figures[case.name] for column, figures in quoted.CHORDAL.items()}
        runs["DJ"].append(_until_solved(bench, case, jacobi(1.0)))
        runs["CORD"].append(_until_solved(bench, case, quoted.SYNCHRONOUS_TUNING.preset()))
        ours = {name: made[-1].costs[TICKS] for name, made in runs.items()}
        ours["tuned"] = _cost(bench, case, quoted.CHORDAL_TUNING[case.name].preset())
        costs = (against(ours[column], paper[column]) for column in ("DJ", "tuned", "CORD"))
        rows.append([*_landmarks(case, quoted.CHORDAL), paper["AMM-PGO"], *costs])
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
            runs[name].append(_until_solved(bench, case, method))
            row.append(against(runs[name][-1].costs[TICKS], quoted.GEODESIC[name][case.name]))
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
            row.append(against(_cost(bench, case, jacobi(step), link=fixed), paper["DJ"]))
        settings = _settings(case, quoted.DELAY_5_TUNING[case.name].preset())
        costs, spec = trace(bench, case, later, settings, fixed).costs, precision(paper["CORD"])
        row += [against(costs[TICKS], paper["CORD"]), format(costs[later], spec)]
        settings = _settings(case, quoted.RANDOM_DELAY_TUNING.preset())
        costs = trace(bench, case, TICKS, settings, lossy).costs
        least = f"{min(costs):{spec}} at {costs.index(min(costs))}"
        rows.append([*row, against(costs[TICKS], paper["random"]), least])
    header = ["Dataset", "DJ, delay 5, step 1", "DJ, delay 5, step 0.2", "CORD, delay 5"]
    header += ["After 100 steps", "CORD, delay 1:10, loss 0.1", "Least, and its tick"]
    bench.table("Chordal cost, delayed", header, rows)


def pairwise(bench: Bench, names: Sequence[str]) -> None:
    rows = []
    for name in (name for name in names if name in quoted.PAIRWISE["CORD"]):
        case, printed = bench.case(name, "geodesic", "full"), quoted.PAIRWISE["CORD"][name]
        settings = _settings(case, quoted.PAIRWISE_TUNING.preset())
        run = trace(bench, case, TICKS, settings, pairwise=True)
        start, optimum = (format(c, precision(printed)) for c in (run.costs[0], case.optimum))
        rows.append(
            [name, start, optimum, quoted.PAIRWISE["MESA"][name], against(run.costs[-1], printed)]
        )
    header = ["Dataset", "Start", "Optimum", "MESA, quoted", "CORD"]
    bench.table("Geodesic cost with full weights, one pair of robots a tick", header, rows)
