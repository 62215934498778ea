"""A whole team's graph, as a file or a scenario gives it. No agent ever holds one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_ROBOTS, robot_of
from cord_ros.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PoseGraph:
    keys: Ints  # (n,) sorted; holds both ends of every factor
    ids: Ints  # (n,) uint64: what the input calls each pose
    factors: Factors  # ends named by index
    guess: Floats | None = None  # (n, 4, 4): the input's own vertices, if it has them all
    truth: Floats | None = None  # (n, 4, 4), for scenarios
    stamps: Ints | None = None  # (n,) nanoseconds

    @property
    def robots(self) -> list[int]:
        """Without those of a prior map."""
        return np.unique(robot_of(self.keys[~self.earlier])).tolist()

    @property
    def earlier(self) -> Bools:
        """The poses of a prior map."""
        return robot_of(self.keys) >= MAX_ROBOTS

    def rows(self, keys: Ints) -> Ints:
        return np.searchsorted(self.keys, keys)
