"""A JRL mission: what each robot measured and when, and perhaps the true poses.

Outlier labels and initial values are never read, so that they cannot reach a robot.
"""

from __future__ import annotations

import json
import logging
import string
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_INDEX, NO_STAMP, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats import text
from cord_ros.formats.faults import warn_of_fault
from cord_ros.formats.graphs import jrl_values as values
from cord_ros.formats.graphs.records import seen_earlier
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.support.arrays import Floats, Ints, locate

log = logging.getLogger(__name__)

MAX_DAYS = 7  # a longer mission has its robots on different clocks, and would play for ever
_LAST_STAMP = 2**31 * 10**9 - 1  # that ROS can hold
_ROBOTS = {letter: robot for robot, letter in enumerate(string.ascii_letters)}
_BETWEEN = {"BetweenFactorPose2": "Pose2", "BetweenFactorPose3": "Pose3"}
_PRIORS = {"PriorFactorPose2": "Pose2", "PriorFactorPose3": "Pose3"}


@dataclass(frozen=True)
class JrlMission:
    graph: PoseGraph  # a measurement that is listed twice is in it once
    factors: Factors  # as listed
    robots: Ints  # whose list holds each
    times: Floats  # seconds since the mission began


class _Row(NamedTuple):
    robot: int
    stamp: int
    kind: Kind
    src: int
    dst: int
    pose: Floats
    covariance: Floats


def is_jrl(path: Path) -> bool:
    """By its name, or by the brace that no graph file starts with."""
    named = path.name.lower().endswith((".jrl", ".jrl.gz"))
    return path.is_file() and (named or text.opening(path).lstrip().startswith("{"))


def read_jrl(path: Path, priors: bool = False) -> JrlMission:
    """Warnings go to `logging`."""
    data = _document(path)
    with _place(path):
        lists = values.member(data, "measurements", dict)
    listed = list(_rows(path, lists))
    rows = [row for row in listed if priors or row.kind != Kind.POSE_PRIOR]
    if all(row.kind == Kind.POSE_PRIOR for row in rows):
        raise CordError(f"{path} holds no BetweenFactorPose2 or BetweenFactorPose3")
    if priors and all(row.kind != Kind.POSE_PRIOR for row in rows):
        log.warning("%s holds no priors", path)
    robots, stamps, kind, src, dst, poses, covariance = map(np.array, zip(*rows))
    information, repaired = noise.information_from_covariance(covariance)
    if repaired.any():
        count = repaired.sum()
        sentence = f"{count} covariances were not positive definite and were repaired"
        warn_of_fault(path, "covariance repaired", count, sentence)
    factors = Factors.of(kind, src, dst, poses, information)
    keys = np.unique([src, dst])
    once = factors[~seen_earlier(src, dst, poses, np.arange(len(rows)))]
    truth = _truth(path, data, keys)
    graph = PoseGraph(keys, symbols_of(keys), once, truth=truth, stamps=_dates(listed, keys))
    times = _seconds(path, stamps, min(row.stamp for row in listed))
    return JrlMission(graph, _with_own_stamps(factors, graph), robots, times)


def _document(path: Path) -> Any:
    try:
        return json.loads("\n".join(text.read_lines(path)))
    except json.JSONDecodeError as error:
        cause = f"column {error.colno}: {error.msg}. A JRL mission is JSON, and CBOR is not read"
        raise text.DamagedLine(path, error.lineno, cause) from None
    except (RecursionError, ValueError):
        raise CordError(f"{path} is nested too deeply, or has a number too long") from None


@contextmanager
def _place(path: Path, *steps: str) -> Iterator[None]:
    """A mission is often one line, so a fault is located by its place in the tree."""
    try:
        yield
    except ValueError as error:
        raise CordError(f"{', '.join([str(path), *steps])}: {error}") from None


def _rows(path: Path, lists: dict[str, Any]) -> Iterator[_Row]:
    skipped: Counter[str] = Counter()
    for name in lists:
        with _place(path, "measurements"):
            if name not in _ROBOTS:
                raise ValueError(f"a robot is named by one letter, not {text.quoted(name)}")
            entries = values.member(lists, name, list)
        for number, entry in enumerate(entries):
            with _place(path, f"robot {name}", f"entry {number}"):
                stamp = values.whole(entry, "stamp", _LAST_STAMP)
                for item in values.member(entry, "measurements", list, optional=True):
                    row = _row(item, _ROBOTS[name], stamp, lists)
                    if isinstance(row, str):
                        skipped[row] += 1
                    else:
                        yield row
    if skipped:
        kinds = ", ".join(f"{count} {what}" for what, count in skipped.most_common(10))
        warn_of_fault(
            path, "record not used", skipped.total(), f"these factors are skipped: {kinds}"
        )


def _row(item: Any, robot: int, stamp: int, lists: dict[str, Any]) -> _Row | str:
    """The measurement, or what to call it among the skipped."""
    tag = values.member(item, "type", str)
    if tag in _PRIORS:
        space, field, kind = _PRIORS[tag], "prior", Kind.POSE_PRIOR
        src = dst = _key(item, "key", lists)
    elif tag in _BETWEEN:
        space, field = _BETWEEN[tag], "measurement"
        src, dst = _key(item, "key1", lists), _key(item, "key2", lists)
        kind = Kind.ODOMETRY if abs(src - dst) == 1 else Kind.CLOSURE
        if src == dst:
            return "from a pose to itself"
    else:
        return text.quoted(tag)
    if robot not in (src >> 32, dst >> 32):
        return "listed by a robot that they do not touch"
    pose = values.pose(values.member(item, field, dict), space)
    return _Row(robot, stamp, kind, src, dst, pose, values.covariance(item, space))


def _key(item: Any, field: str, lists: dict[str, Any]) -> int:
    symbol = values.whole(item, field, 2**64 - 1)
    letter, index = chr(symbol >> 56), symbol % 2**56
    if letter not in lists or letter not in _ROBOTS or index > MAX_INDEX:
        raise ValueError(
            f"{field} {symbol} is not a GTSAM symbol of a listed robot's letter "
            f"and an index up to {MAX_INDEX}"
        )
    return _ROBOTS[letter] << 32 | index


def _seconds(path: Path, stamps: Ints, first: int) -> Floats:
    times = (stamps - first) / 1e9
    if times.max() > MAX_DAYS * 86400:
        raise CordError(
            f"{path} lasts over {MAX_DAYS} days, from stamp {first} to {stamps.max()}: "
            "stamps must be nanoseconds on one clock"
        )
    if 0 < times.max() < 0.01:
        log.warning("%s is played at once: its stamps are read as nanoseconds", path)
    return times


def _dates(rows: list[_Row], keys: Ints) -> Ints:
    """A pose dates from the odometry that reaches it, or else from its prior."""
    dates: dict[int, int] = {}
    for row in sorted(rows, key=lambda row: (row.kind, row.stamp)):
        if row.kind != Kind.CLOSURE:
            dates.setdefault(max(row.src, row.dst), row.stamp)
    return np.array([dates.get(key, NO_STAMP) for key in keys.tolist()], np.int64)


def _with_own_stamps(factors: Factors, graph: PoseGraph) -> Factors:
    """Only odometry is dated: a robot does not know when a teammate was at a pose."""
    assert graph.stamps is not None
    src, dst = (
        np.where(factors.kind == Kind.ODOMETRY, graph.stamps[graph.rows(end)], NO_STAMP)
        for end in (factors.src, factors.dst)
    )
    return replace(factors, src_stamp=src, dst_stamp=dst)


def _truth(path: Path, data: dict[str, Any], keys: Ints) -> Floats | None:
    """NaN for a pose that has none, and for the rotation of one that has only a position."""
    with _place(path):
        lists = values.member(data, "groundtruth", dict, optional=True)
    known: dict[int, Floats] = {}
    for name in lists:
        with _place(path, "groundtruth"):
            items = values.member(lists, name, list)
        for number, item in enumerate(items):
            with _place(path, f"groundtruth of {text.quoted(name)}", f"value {number}"):
                space = values.member(item, "type", str)
                letter = chr(values.whole(item, "key", 2**64 - 1) >> 56)
                if space in values.SPACES and letter in data["measurements"]:  # not a landmark
                    known[_key(item, "key", data["measurements"])] = values.pose(item, space)
    named = np.array(sorted(known), np.int64)
    rows, found = locate(named, keys)
    if not found.any():
        return None
    if not found.all():
        robots = np.unique(robot_of(keys[~found])).tolist()
        log.warning("%s: %d poses of robots %s have no ground truth", path, (~found).sum(), robots)
    truth = np.full((len(keys), 4, 4), np.nan)
    truth[found] = [known[key] for key in named[rows[found]].tolist()]
    return truth
