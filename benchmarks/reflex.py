"""How soon a closed loop shows while a team drives on through a large map, and at what cost."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from benchmarks.harness import Bench
from benchmarks.harness.memory import in_own_process
from benchmarks.harness.referee import load_referee, load_script
from cord_ros.dynamics import cord
from cord_ros.dynamics.separators import Separators
from cord_ros.robot import Robot
from cord_ros.settings import Settings

_SIZES = ((2000, 3), (10_000, 3), (40_000, 3), (100_000, 1))  # poses, and seeds
_LEAST_OUTLINE = 200
_COLUMNS = {
    "lag_median": "Median lag (s)",
    "lag_90": "90th percentile",
    "from_optimum": "From the optimum (m)",
    "swings": "Swings",
    "cpu_share": "Share of a core",
    "isam2_cpu_share": "iSAM2's",
    "longest_tick": "Longest tick (s)",
    "read": "Read (s)",
    "kB_a_second": "kB a second",
    "MB_a_robot": "MB a robot",
}


def run(bench: Bench) -> None:
    load_referee(bench)
    poses = 2000 if bench.quick else 10_000

    def table(title: str, first: str, runs: dict[str, dict[str, Any]]) -> None:
        rows = [
            [name, *in_own_process(partial(district, bench, **run))] for name, run in runs.items()
        ]
        bench.table(title, [first, *_COLUMNS.values()], rows)

    sizes = [(poses, 0)] if bench.quick else [(n, s) for n, seeds in _SIZES for s in range(seeds)]
    table("Four robots", "Poses, seed", {f"{n}, {s}": {"poses": n, "seed": s} for n, s in sizes})
    teams = (2,) if bench.quick else (2, 6, 16)
    table(f"{poses} poses", "Robots", {str(n): {"poses": poses, "robots": n} for n in teams})
    thin = {"poses": poses, "outline": _LEAST_OUTLINE}
    runs = {f"Without {part}": thin | {"without": part} for part in ("exchange", "momentum")}
    table(f"{poses} poses, outline_poses {_LEAST_OUTLINE}", "Dynamics", {"Whole": thin, **runs})


def district(
    bench: Bench, poses: int, robots: int = 4, seed: int = 0, outline: int = 0, without: str = ""
) -> list[str]:
    """It changes the dynamics for good, so it needs a process of its own."""
    bench.progress(f"{robots} robots, {poses} poses, seed {seed}")
    load_referee(bench)
    reflex = load_script(bench, "reflex")
    if without == "exchange":  # each robot still leaves its partners' poses to them
        Separators._send = lambda *_: None  # type: ignore[method-assign]
        Separators.waiting_for = lambda *_: []  # type: ignore[method-assign]
    if without == "momentum":
        cord.TUNING = replace(cord.TUNING, most_momentum=0.0)
    settings = Settings(outline_poses=outline) if outline else None
    mission = reflex.district(robots, poses, seed)
    figures = reflex.play(mission, partial(Robot, settings=settings), reflex.REST, seed)
    figures |= reflex.peer(mission)
    return [f"{figures[name]:.3g}" for name in _COLUMNS]
