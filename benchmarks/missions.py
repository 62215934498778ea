"""Missions played live over a range-limited radio, beside the ideal and sending everything."""

from __future__ import annotations

from functools import partial
from typing import Any

from benchmarks.harness import Bench
from benchmarks.harness.referee import load_referee
from cord_ros.robot import Robot
from cord_ros.settings import Settings

_COSMO = {
    "kth, Wi-Fi": "cosmo/kth_r3_00_d06_d09_d10_wifi.jrl.gz",
    "kth, radio": "cosmo/kth_r3_00_d06_d09_d10_proradio.jrl.gz",
    "tuhh, Wi-Fi": "cosmo/tuhh_r3_00_day_wifi.jrl.gz",
    "tuhh, radio": "cosmo/tuhh_r3_00_day_proradio.jrl.gz",
}
_CAP = 2000  # bytes a second
_HEADER = [
    "Mission",
    "During (m)",
    "Ideal",
    "After (m)",
    "Ideal",
    "Poses missing",
    "MB",
    "Raw MB",
    "Times raw",
    "Share of a core",
]


def run(bench: Bench) -> None:
    referee = load_referee(bench)

    def row(name: str, mission: Any, cap: int = 0) -> list[object]:
        bench.progress(name)
        f = referee.judge(mission, partial(Robot, settings=Settings(max_bytes_per_second=cap)))
        errors = [f"{f[key]:.2f}" for key in ("during", "ideal_during", "after", "ideal_after")]
        sizes = [f"{size:.1f}" for size in (f["MB"], f["MB"] / f["times_raw"], f["times_raw"])]
        return [name, *errors, f["missing_poses"], *sizes, f"{f['cpu_share']:.1%}"]

    def read(file: str, priors: bool = False) -> Any:
        return referee.read_jrl(bench.path(file), priors)

    files = dict(list(_COSMO.items())[: 1 if bench.quick else None])
    bench.table("COSMO-Bench", _HEADER, [row(name, read(file)) for name, file in files.items()])
    if bench.quick:
        return
    rows = [row(name, read(file, priors=True)) for name, file in files.items()]
    bench.table("With a prior on each robot's first pose", _HEADER, rows)
    rows = [row(name, read(file), _CAP) for name, file in files.items() if "Wi-Fi" in name]
    bench.table(f"With a cap of {_CAP} bytes a second", _HEADER, rows)
    rows = [row("tunnels, 8 robots", read("tunnels_wifi.jrl.gz"))]
    bench.table("Larger teams", _HEADER, [*rows, row("city, 12 robots", referee.city())])
