"""The real lidar logs in the data folder."""

from __future__ import annotations

from dataclasses import replace

from benchmarks.harness import Bench
from cord_ros.formats.bags.carmen import read_carmen
from cord_ros.sim.mission import Report


def log_of(bench: Bench, name: str, reach: float, robot: int = 0) -> list[Report]:
    """As one robot's reports, with the scanner cut to `reach` metres."""
    return [
        Report(
            e.time, robot, odometry=e.odometry, laser=e.laser and replace(e.laser, range_max=reach)
        )
        for e in read_carmen(bench.path(f"laser/{name}.clf.bz2"))
    ]
