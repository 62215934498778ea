"""Lidar logs, real or generated, as a robot's reports."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from benchmarks.harness import Bench
from cord_ros.formats.bags.carmen import read_carmen
from cord_ros.formats.bags.recording import Entry
from cord_ros.sim.mission import Report
from cord_ros.sim.survey import spliced


def reported(entries: Iterable[Entry]) -> Iterator[Report]:
    return (Report(e.time, e.robot, odometry=e.odometry, laser=e.laser) for e in entries)


def log_of(bench: Bench, name: str, reach: float, robot: int = 0) -> list[Report]:
    """A real log in the data folder, with the scanner cut to `reach` metres."""
    return [
        replace(r, robot=robot, laser=r.laser and replace(r.laser, range_max=reach))
        for r in reported(read_carmen(bench.path(f"laser/{name}.clf.bz2")))
    ]


def excerpt(log: list[Report], seconds: float) -> list[Report]:
    """The stretch of a real log that live nodes are given."""
    return [report for report in spliced(log[1000:3000]) if report.time < seconds]
