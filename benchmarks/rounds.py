"""Ticks of communication that the default method needs."""

from __future__ import annotations

from benchmarks.harness import BENCHMARKS, PLANAR, Bench, Case, trace
from cord_ros.emulation.links import LinkProfile
from cord_ros.sim.scenarios import scenario

_LOCAL_TICKS = 400
_SEEDS = 3
_LEAST_OUTLINE = 200


def run(bench: Bench) -> None:
    _from_the_chordal_start(bench)
    _from_own_frames(bench)


def _from_the_chordal_start(bench: Bench) -> None:
    rows = []
    for case in bench.cases(BENCHMARKS[:1] if bench.quick else BENCHMARKS):
        link = LinkProfile(delay=1, jitter=9, loss=0.1)
        worst = max(trace(bench, case, 100, link=link, seed=s).costs[-1] for s in range(_SEEDS))
        thin = case.settings(outline_poses=_LEAST_OUTLINE)
        rows.append(
            [
                case.name,
                trace(bench, case, 400, gap=1e-4).ticks_to(1e-4),
                trace(bench, case, 400, thin, gap=1e-4).ticks_to(1e-4),
                trace(bench, case, 50, link=LinkProfile(delay=5)).costs[-1],
                worst,
            ]
        )
    header = [
        "Dataset",
        "Ticks to 1e-4",
        f"With outline_poses {_LEAST_OUTLINE}",
        "Cost at tick 50, delay 5",
        f"Cost at tick 100, delay 1:10, loss 0.1 (worst of {_SEEDS} seeds)",
    ]
    bench.table("Five robots, chordal cost, chordal start", header, rows)


def _from_own_frames(bench: Bench) -> None:
    teams = (2, 16) if bench.quick else (2, 3, 5, 8, 12, 16)
    names = ("smallGrid3D", "CSAIL") if bench.quick else (*BENCHMARKS, *PLANAR, "ais2klinik")
    rows: dict[str, list[str]] = {}
    for robots in teams:
        streets = [
            Case(f"streets, seed {seed}", scenario("streets", robots, 8000 // robots, seed))
            for seed in range(0 if bench.quick else _SEEDS)
        ]
        for case in [*bench.cases(names, robots=robots), *streets]:
            ticks = trace(bench, case, _LOCAL_TICKS, start="local", gap=1e-3).ticks_to(1e-3)
            rows.setdefault(case.name, [case.name]).append(str(ticks or f"over {_LOCAL_TICKS}"))
    title = "Ticks to a gap of 1e-3 from each robot's own frame"
    bench.table(title, ["Robots", *map(str, teams)], list(rows.values()))
