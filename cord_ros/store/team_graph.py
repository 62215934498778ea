"""All the measurements that a robot holds, in an order that depends on nothing but their set."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cord_ros.arrays import Bools, Floats, Ints, mixed
from cord_ros.factors.batch import Factors, Kind
from cord_ros.factors.keys import index_of, make_keys, robot_of
from cord_ros.factors.problem import WORLD
from cord_ros.solver.linear import components

LINEAGE_BITS = 20


def trajectory_of(robot: Any, lineage: Any) -> Any:
    return robot << LINEAGE_BITS | lineage % 2**LINEAGE_BITS


def robot_in(keys: Ints) -> Ints:
    """The robot of keys that are by trajectory."""
    return robot_of(keys) >> LINEAGE_BITS


def by_robot(keys: Ints) -> Ints:
    return make_keys(robot_in(keys), index_of(keys))


@dataclass(frozen=True, eq=False)
class TeamGraph:
    """The high half of each key names a trajectory: a robot has another after losing its state."""

    keys: Ints  # (n,) sorted
    factors: Factors  # with both ends among the keys
    ids: Ints  # (m,) a hash of each factor
    declared: Floats  # (n, 4, 4): where each pose's own robot put it, or NaN
    given: Bools  # (n,) that place is in a frame that the whole team was handed
    late: Bools  # (n,) its robot was started after a team had formed
    trusted: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # ids, by a user
    withdrawn: int = 0  # a digest of the factors that front-ends took back

    @classmethod
    def unplaced(cls, keys: Ints, factors: Factors, ids: Ints) -> TeamGraph:
        """One in which no robot has declared a pose or come late."""
        none = np.zeros(len(keys), bool)
        return cls(keys, factors, ids, np.full((len(keys), 4, 4), np.nan), none, none)

    @cached_property
    def src(self) -> Ints:
        return np.where(self.factors.is_prior, WORLD, np.searchsorted(self.keys, self.factors.src))

    @cached_property
    def dst(self) -> Ints:
        return np.searchsorted(self.keys, self.factors.dst)

    @cached_property
    def step_into(self) -> Ints:
        """(n,) the odometry factor from the pose before each pose, or -1."""
        f = self.factors
        adjacent = (np.abs(self.src - self.dst) == 1) & (robot_of(f.src) == robot_of(f.dst))
        edges = np.flatnonzero(adjacent & (f.kind == Kind.ODOMETRY))
        rows, first = np.unique(np.maximum(self.src, self.dst)[edges], return_index=True)
        step = np.full(len(self.keys), -1)
        step[rows] = edges[first]
        return step

    @cached_property
    def piece(self) -> Ints:
        """(n,) the first row of each pose's unbroken run of odometry."""
        return np.maximum.accumulate(np.where(self.step_into < 0, np.arange(len(self.keys)), 0))

    @cached_property
    def ties(self) -> Ints:
        """The factors that are not steps: closures, priors, and odometry that skips or repeats."""
        is_tie = np.ones(len(self.ids) + 1, bool)
        is_tie[self.step_into] = False
        return np.flatnonzero(is_tie[:-1])

    def parts(self, edges: Bools) -> Ints:
        """A label for each pose that these factors connect, and last for the world, which has 0."""
        return np.roll(components(len(self.keys) + 1, self.src[edges] + 1, self.dst[edges] + 1), -1)

    def touched(self, ties: Ints) -> Bools:
        """The poses at the ends of these factors, and the first of each piece."""
        touched = np.append(self.step_into < 0, False)
        touched[self.src[ties]] = touched[self.dst[ties]] = True
        return touched[:-1]

    def before(self, marked: Bools) -> Bools:
        """The poses with a marked one at or after them in their piece."""
        last = np.full(len(self.keys), -1)
        last[self.piece[marked]] = np.flatnonzero(marked)
        return np.arange(len(self.keys)) <= last[self.piece]

    @cached_property
    def digest(self) -> int:
        """The same for two graphs that differ only in odometry that nothing is tied to yet."""
        steps = self.step_into[self.before(self.touched(self.ties)) & (self.step_into >= 0)]
        first = self.step_into < 0
        placed = np.isfinite(self.declared[:, 0, 0])
        parts = (
            mixed(self.ids[self.ties], self.factors.src[self.ties] + self.factors.dst[self.ties]),
            self.ids[steps],
            mixed(self.keys[first], self.late[first]),
            mixed(
                self.keys[placed], self.given[placed], self.declared[placed, 0, 3].view(np.int64)
            ),
            mixed(self.trusted),
        )
        return sum((int(part.sum()) for part in parts), self.withdrawn) % 2**64
