"""What a robot shows of itself."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cord_ros.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Trajectory:
    """A robot's own poses in the map frame, by ascending index."""

    indices: Ints
    stamps: Ints  # nanoseconds, or NO_STAMP
    poses: Floats  # (n, 4, 4)


@dataclass(frozen=True)
class Keyframe:
    index: int
    stamp: int  # nanoseconds


@dataclass(frozen=True)
class Present:
    """Where a robot is: at its last odometry sample, or else at its newest keyframe."""

    stamp: int  # nanoseconds, or NO_STAMP
    pose: Floats  # in the map frame
    covariance: Floats  # in its own frame, translation first


class Verdict(IntEnum):
    KEPT = 0
    REJECTED = 1
    WAITING = 2  # for a pose, a shared frame or a verdict


@dataclass(frozen=True)
class Closures:
    """The closures that touch a robot, with both ends named by index."""

    src: Ints  # keys
    dst: Ints
    measurement: Floats  # (n, 4, 4)
    verdict: Ints
    ends: Floats  # (n, 2, 3) positions in the map frame; NaN where not known in it


@dataclass(frozen=True)
class Landmarks:
    """Those that are in a robot's frame."""

    names: list[str]
    poses: Floats  # (n, 4, 4)
    oriented: Bools  # it is a tag. The others are points, whose rotations are the identity
    calibration: tuple[float, float] = (1.0, 0.0)  # the scale and the offset of all ranges

    @classmethod
    def none(cls) -> Landmarks:
        return cls([], np.empty((0, 4, 4)), np.empty(0, bool))

    @classmethod
    def union(cls, parts: Sequence[Landmarks]) -> Landmarks:
        """Each as the first that has it does."""
        parts = [*parts, cls.none()]
        names, first = np.unique([name for part in parts for name in part.names], True)
        poses, oriented = (
            np.concatenate([getattr(p, f) for p in parts]) for f in ("poses", "oriented")
        )
        return cls(names.tolist(), poses[first], oriented[first], parts[0].calibration)


class LinkState(IntEnum):
    LIVE = 0  # stepping together
    SLOW = 1  # heard both ways, too late to wait for
    ONE_WAY = 2  # heard, but it does not hear this robot
    SILENT = 3


@dataclass(frozen=True)
class LinkStatus:
    robot: int
    state: LinkState
    age: float  # seconds since it was last heard; infinite if never
    loss: float  # share of datagrams to it that were lost lately
    round_trip: float  # seconds


@dataclass(frozen=True)
class Status:
    robot: int
    converged: bool
    step: int
    poses: int
    frame: int  # robots with the same value share a map frame
    frame_robot: int  # whose start defined it, or -1 for the frame of the priors
    tentative: bool  # the frame is shared on too little evidence to be sure
    cost: float  # this robot's share of the team's cost
    noise_scale: float  # estimated variance of closures over their stated variance
    kept: int
    rejected: int
    waiting: int
    unnamed: int  # of those, the factors whose stamps no odometry covers yet
    bytes_sent: int
    links: tuple[LinkStatus, ...]
    waiting_for: tuple[str, ...]  # plain sentences
    errors: tuple[str, ...]  # conditions that need a person, such as two robots with one id
    faults: dict[str, int]  # how often each rule repaired or dropped an input


def unsure_sentence(metres: float) -> str:
    return f"more closures: it is unsure between maps {metres:.0f} m apart"


def metres_unsure(waiting_for: Iterable[str]) -> float:
    """Read back from a status, whose message has no field for it. 0 if the robot is sure."""
    found = (re.search(r"unsure between maps (\d+) m apart", want) for want in waiting_for)
    return max((float(match[1]) for match in found if match), default=0.0)
