"""All the measurements that a robot holds, in an order that depends on nothing but their set."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic

import numpy as np

from cord_ros.factors.batch import Batch, Factors
from cord_ros.factors.keys import LANDMARKS, index_of, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.problem import WORLD
from cord_ros.solver.linear import components
from cord_ros.support.arrays import Bools, Floats, Ints, last_marked

TRAJECTORY_ID_BITS = 20
# What the landmarks have in place of a trajectory. No trajectory id ends in 00.
FIXED = (LANDMARKS << TRAJECTORY_ID_BITS) - 4


def trajectory_of(robot: Any, trajectory_id: Any) -> Any:
    return robot << TRAJECTORY_ID_BITS | trajectory_id % 2**TRAJECTORY_ID_BITS


def robot_in(keys: Ints) -> Ints:
    """The robot of keys that are by trajectory."""
    return (robot_of(keys) >> TRAJECTORY_ID_BITS) + (robot_of(keys) == FIXED)


def without_trajectory_id(keys: Ints) -> Ints:
    """Keys by trajectory that are the same in every run, as a trajectory id is drawn at random."""
    return make_keys(trajectory_of(robot_in(keys), 1), index_of(keys))


def by_robot(keys: Ints) -> Ints:
    return make_keys(robot_in(keys), index_of(keys))


@dataclass(frozen=True, eq=False)
class Topology(Generic[Batch]):
    """The high half of each key names a trajectory: a robot has another after losing its state."""

    keys: Ints  # (n,) sorted
    factors: Batch  # with both ends among the keys
    ids: Ints  # (m,) a hash of each factor
    authors: Ints  # (m,) the trajectory, of its two, whose front-end reported it

    @cached_property
    def src(self) -> Ints:
        return np.where(self.factors.is_prior, WORLD, np.searchsorted(self.keys, self.factors.src))

    @cached_property
    def dst(self) -> Ints:
        return np.searchsorted(self.keys, self.factors.dst)

    @cached_property
    def is_landmark(self) -> Bools:
        return robot_of(self.keys) == FIXED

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
        return last_marked(self.step_into < 0)

    @cached_property
    def constraints(self) -> Ints:
        """The factors that are not steps: closures, priors, and odometry that skips or repeats."""
        is_constraint = np.ones(len(self.ids) + 1, bool)
        is_constraint[self.step_into] = False
        return np.flatnonzero(is_constraint[:-1])

    def parts(self, edges: Bools) -> Ints:
        """A label for each pose that these factors connect, and last for the world, which has 0."""
        return np.roll(components(len(self.keys) + 1, self.src[edges] + 1, self.dst[edges] + 1), -1)

    def touched(self, constraints: Ints) -> Bools:
        """The poses at the ends of these factors, and the first of each piece."""
        touched = np.append(self.step_into < 0, False)
        touched[self.src[constraints]] = touched[self.dst[constraints]] = True
        return touched[:-1]

    def before(self, marked: Bools) -> Bools:
        """The poses with a marked one at or after them in their piece."""
        last = np.full(len(self.keys), -1)
        last[self.piece[marked]] = np.flatnonzero(marked)
        return np.arange(len(self.keys)) <= last[self.piece]


@dataclass(frozen=True, eq=False)
class TeamGraph(Topology[Factors]):
    """It may leave out poses that only odometry touches, and compose the steps across them."""

    along: Ints  # (n,) each pose's row in the graph that leaves none out
    declared: Floats  # (n, 4, 4): where each pose's own robot put it, or NaN
    given: Bools  # (n,) that place is in a frame that the whole team was handed
    late: Bools  # (n,) its robot joined a team that had already formed
    trusted: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # ids, by a user

    @classmethod
    def unplaced(cls, keys: Ints, factors: Factors, ids: Ints) -> TeamGraph:
        """A whole one, in which no robot has declared a pose or come late."""
        none, nowhere = np.zeros(len(keys), bool), np.full((len(keys), 4, 4), np.nan)
        authors = robot_of(factors.dst)
        return cls(keys, factors, ids, authors, np.arange(len(keys)), nowhere, none, none)

    def teams(self) -> list[tuple[Ints, Ints]]:
        """The poses and the factors of each set of trajectories that any factors join.

        Those with nothing but steps and priors are one set, as there is little to judge.
        """
        owner = np.unique(robot_of(self.keys), return_inverse=True)[1]
        links = self.constraints[self.src[self.constraints] != WORLD]
        team = components(owner[-1] + 1, owner[self.src[links]], owner[self.dst[links]])[owner]
        team[~np.isin(team, team[self.dst[links]])] = -1
        return [
            (np.flatnonzero(team == label), np.flatnonzero(team[self.dst] == label))
            for label in np.unique(team).tolist()
        ]

    def of(self, rows: Ints, edges: Ints) -> TeamGraph:
        """One of its `teams`."""
        if len(rows) == len(self.keys):
            return self
        along = np.cumsum(np.diff(self.along, prepend=-1)[rows]) - 1
        factors = self.factors[edges], self.ids[edges], self.authors[edges]
        poses = self.declared[rows], self.given[rows], self.late[rows]
        return TeamGraph(self.keys[rows], *factors, along, *poses, self.trusted)

    @property
    def length(self) -> int:
        """The poses, with those left out."""
        return int(self.along[-1]) + 1
