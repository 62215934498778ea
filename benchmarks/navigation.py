"""A robot in a saved map, and a team that patrols one floor all day."""

from __future__ import annotations

import cmath
import heapq
import math
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.harness import Bench
from benchmarks.harness.logs import excerpt, log_of, reported
from benchmarks.harness.memory import in_own_process, resident_megabytes
from cord_ros.formats.stored.saved_map import SAVED_MAP, write_saved_map
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Points, Pose
from cord_ros.settings import Settings
from cord_ros.sim.building import floor, wander
from cord_ros.sim.lidar import Rig, drive
from cord_ros.sim.mission import Report
from cord_ros.sim.survey import Survey, spliced

if TYPE_CHECKING:
    from benchmarks.harness.feeding import Case

_STARTS = 20
_CLICK = 1.0, math.radians(20)  # by which each is off
_SHORT, _LONG = 3.0, 15.0  # metres driven after a click, and after none
_MAPPED = 2.0  # metres from the first day's path, within which a drive stays
_HOUR, _MERGED = 3600, 600  # seconds; by the latter a patrol's robots have one frame
_TURTLE = Rig(speed=(0.3, 0.8))


def run(bench: Bench) -> None:
    saved_maps(bench)
    patrol(bench)
    live(bench)


@dataclass(frozen=True)
class Days:
    """A saved map, and other scans of the same place, each with its pose in that map."""

    prior: PriorMap
    reports: list[Report]
    poses: list[Pose]

    @classmethod
    def alternate(cls, reports: list[Report]) -> Days:
        """The even scans make the map. The wheels lead from each to the odd one after it."""
        prior, poses = _mapped(reports[::2], None)
        wheels = [Pose.of(report.odometry[1]) for report in reports if report.odometry]
        steps = (even.to(odd) for even, odd in zip(wheels[::2], wheels[1::2]))
        return cls(prior, reports[1::2], [pose.then(step) for pose, step in zip(poses, steps)])

    @classmethod
    def halves(cls, reports: list[Report]) -> Days:
        """The first half makes the map. The second is then optimised as a whole against that."""
        first, second = reports[: len(reports) // 2], spliced(reports[len(reports) // 2 :])
        prior = _mapped(first, None)[0]
        return cls(prior, second, _mapped(second, prior)[1])

    def drives(self, count: int) -> list[tuple[int, int, int]]:
        """Evenly spread: the first scan of each, and the last of its short and its long stretch."""
        places = np.array([pose.at for pose in self.poses])
        driven = _driven(places)
        old = self.prior.poses[:, 0, 3] + 1j * self.prior.poses[:, 1, 3]
        outside = np.cumsum([abs(old - place).min() > _MAPPED for place in places])
        starts = np.searchsorted(driven, np.arange(0, driven[-1] - _LONG, 0.5))
        ends = np.searchsorted(driven, driven[starts, None] + [_SHORT, _LONG]).clip(
            max=len(driven) - 1
        )
        usable = np.column_stack([starts, ends])[outside[starts] == outside[ends[:, 1]]]
        chosen = usable[np.linspace(0, len(usable) - 1, count).astype(int)]
        return [(a, b, c) for a, b, c in chosen.tolist()]


_CASES = [
    *product(("aces", "intel"), (12.0, 3.5), [Days.alternate]),
    ("intel", 12.0, Days.halves),  # the two halves of aces have few places in common
]


def _driven(places: Points) -> np.ndarray:
    """Metres up to each, in steps long enough that jitter adds nothing."""
    driven, last, total = [], places[0], 0.0
    for place in places:
        if abs(place - last) > 0.1:
            total, last = total + abs(place - last), place
        driven.append(total)
    return np.array(driven)


def _mapped(reports: Sequence[Report], prior: PriorMap | None) -> tuple[PriorMap, list[Pose]]:
    survey = Survey([0], [0], Settings(), prior=prior)
    for report in reports:
        survey.feed(report)
    survey.finish()
    agent, anchors = survey.team.agents[0], survey.frontends[0].atlas.poses()
    path, saved = agent.trajectory(), agent.overview.saved()
    poses = survey.trails[0].placed(path.stamps, path.poses, anchors)[1]
    assert saved is not None and len(poses) == len(reports)
    return saved, [Pose.of(pose) for pose in poses]


def misses(days: Days, count: int) -> dict[str, list[float]]:
    """Metres from where TF has the robot. After its click, each is carried to another start.

    Every other start has `localise_only`.
    """
    drives, random = days.drives(count), np.random.default_rng(0)
    found: dict[str, list[float]] = {"click": [], "no click": [], "carried": []}

    def play(kind: str, survey: Survey, reports: Sequence[Report], last: int) -> None:
        for report in reports:
            survey.feed(report)
        place = survey.frontends[0].place()
        found[kind].append(abs(place.at - days.poses[last].at) if place else math.inf)

    for k, (start, short, end) in enumerate(drives):
        options = LaserOptions(localise_only=k % 2 == 0)
        survey = Survey([0], [0], Settings(), prior=days.prior, options=options)
        play("no click", survey, spliced(days.reports[start : end + 1]), end)
        elsewhere, _, last = drives[(k + count // 2) % count]
        reports = spliced(days.reports[start : short + 1], days.reports[elsewhere : last + 1])
        off = Pose(cmath.rect(_CLICK[0], random.uniform(0, math.tau)), _CLICK[1] * (-1) ** (k // 2))
        survey = Survey([0], [0], Settings(), prior=days.prior, options=options)
        survey.feed(reports[0])
        survey.frontends[0].add_hint(days.poses[start].then(off))
        play("click", survey, reports[1 : short + 1 - start], short)
        play("carried", survey, reports[short + 1 - start :], last)
    return found


def saved_maps(bench: Bench) -> None:
    rows, count = [], 2 if bench.quick else _STARTS
    for name, reach, split in _CASES[: 1 if bench.quick else None]:
        bench.progress(case := f"{name}, {split.__name__}, {reach:g} m")
        for kind, metres in misses(split(log_of(bench, name, reach)), count).items():
            within = sum(miss <= (0.1 if kind == "click" else 0.2) for miss in metres)
            figures = (f"{f(metres):.3f}" for f in (np.median, np.mean, np.max))
            rows.append([case, kind, f"{within} of {count}", *figures])
    header = ["Log", "Start", "Within 0.1 or 0.2 m", "Median", "Mean", "Worst"]
    bench.table("In a saved map, in metres", header, rows)


def patrol(bench: Bench) -> None:
    header = ["Hours", "MB", "ms a scan", "Keyframes", "Submaps", "Worst error"]
    rows = in_own_process(_patrol, 0.1 if bench.quick else 4.0, 8)
    bench.table("Two robots on a floor of twelve rooms, in one process", header, rows)


def _patrol(hours: float, parts: int) -> list[list[object]]:
    """A row for each part of the time. The cost is over that part, without the simulator's."""
    random, scans = np.random.default_rng(0), int(hours * _HOUR * _TURTLE.rate)
    plan = floor(4, 3, random)
    routes = [wander(plan, scans, random, _TURTLE) for _ in range(2)]
    survey = Survey([0, 1], [0, 1], Settings(), pace=_TURTLE.rate, trails=False)
    drives = (drive(robot, plan.walls, poses, _TURTLE) for robot, poses in enumerate(routes))
    rows: list[list[object]] = []
    spent = worst = 0.0
    for count, e in enumerate(reported(heapq.merge(*drives, key=lambda entry: entry.time)), 1):
        started = time.process_time()
        survey.feed(e)
        spent += time.process_time() - started
        if count % 101 == 0 and e.time > _MERGED and (place := survey.frontends[e.robot].place()):
            true = routes[0][0].to(routes[e.robot][round(e.time * _TURTLE.rate)])
            worst = max(worst, abs(place.at - true.at))
        if count % (2 * scans // parts) == 0:
            keyframes = sum(len(path.indices) for path in survey.team.trajectories().values())
            costs = round(resident_megabytes()), f"{1e3 * spent * parts / (2 * scans):.2f}"
            sizes = keyframes, len(survey.frontends[0].atlas.submaps)
            rows.append([f"{e.time / _HOUR:.2f}", *costs, *sizes, f"{worst:.2f}"])
            spent = worst = 0.0
    return rows


def live(bench: Bench) -> None:
    """Each node has the map of the whole Intel log, and hears a stretch of a log at full rate."""
    from benchmarks.harness.feeding import costs  # only this part needs ROS

    bench.progress("live nodes")
    intel, aces = (log_of(bench, name, 12.0) for name in ("intel", "aces"))
    seconds = 10 if bench.quick else 120
    intel_part, aces_part = excerpt(intel, seconds), excerpt(aces, seconds)
    with tempfile.TemporaryDirectory() as folder:
        write_saved_map(Path(folder, SAVED_MAP), _mapped(intel[::2], None)[0])
        only = {"prior_map": folder, "localise_only": True}
        cases: dict[str, Case] = {
            "maps": ({"prior_map": folder}, intel_part),
            "only localises": (only, intel_part),
            "is lost in another building": (only, aces_part),
        }
        measured = costs(list(cases.values()))
    rows = [[case, f"{share:.0%}", round(mb)] for case, (share, mb) in zip(cases, measured)]
    bench.table("A live node in a saved map", ["The robot", "Share of a core", "MB"], rows)
