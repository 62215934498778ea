"""A whole team's graph, as a file or a scenario gives it. No agent ever holds one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_ROBOTS, NO_STAMP, is_landmark, robot_of
from cord_ros.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PoseGraph:
    keys: Ints  # (n,) sorted; holds both ends of every factor
    ids: Ints  # (n,) uint64: what the input calls each pose
    factors: Factors  # ends named by index
    guess: Floats | None = None  # (n, 4, 4): the input's own vertices, if it has them all
    truth: Floats | None = None  # (n, 4, 4), for scenarios
    stamps: Ints | None = None  # (n,) nanoseconds
    # Ranges, sightings, tags and the priors of landmarks. Programs that ask only for poses, as
    # those of earlier releases do, find the same arrays whether a file has these or not.
    observations: Factors = field(default_factory=Factors.empty)
    landmarks: Mapping[int, str] = field(default_factory=dict)  # their names, by key

    @cached_property
    def whole(self) -> PoseGraph:
        """With the landmarks after the poses, and the observations after the factors."""
        if not len(self.observations):
            return self
        fixed = np.unique(self.observations.dst[is_landmark(self.observations.dst)])

        def longer(column: Any, blank: Any) -> Any:
            shape = None if column is None else (len(fixed), *column.shape[1:])
            return shape and np.concatenate([column, np.broadcast_to(blank, shape)])

        return PoseGraph(
            np.append(self.keys, fixed),
            longer(self.ids, np.uint64(0)),
            Factors.concatenate([self.factors, self.observations]),
            longer(self.guess, np.eye(4)),
            longer(self.truth, np.nan),
            longer(self.stamps, NO_STAMP),
            landmarks=self.landmarks,
        )

    @property
    def robots(self) -> list[int]:
        """Without those of a prior map."""
        return np.unique(robot_of(self.keys[robot_of(self.keys) < MAX_ROBOTS])).tolist()

    @property
    def earlier(self) -> Bools:
        """The poses of a prior map."""
        return (robot_of(self.keys) >= MAX_ROBOTS) & ~is_landmark(self.keys)

    def rows(self, keys: Ints) -> Ints:
        return np.searchsorted(self.keys, keys)
