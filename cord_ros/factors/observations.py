"""Ranges, sightings, tags and the priors of landmarks, as a robot is told them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import is_landmark
from cord_ros.factors.kinds import Kind
from cord_ros.factors.landmarks import key_of
from cord_ros.support.arrays import Bools, Floats


class Observations(NamedTuple):
    """A teammate's end with neither an index nor a stamp is that teammate at the same moment."""

    factors: Factors
    names: Mapping[int, str]  # by key: those of their landmarks
    antenna: Floats | None = None  # where on the robot's base teammates' ranges end, if that is new

    @classmethod
    def among(cls, factors: Factors, names: Mapping[int, str]) -> Observations:
        """With only those of the names that they need."""
        keys = np.unique(factors.dst[is_landmark(factors.dst)]).tolist()
        return cls(factors, {key: names[key] for key in keys})

    @classmethod
    def places(
        cls, names: list[str], poses: Floats, oriented: Bools, information: Floats
    ) -> Observations:
        """The priors of landmarks."""
        keys, kind = (
            list(map(key_of, names)),
            np.where(oriented, Kind.POSE_PRIOR, Kind.POSITION_PRIOR),
        )
        factors = Factors.of(kind, keys, keys, poses, information)
        points = ~np.asarray(oriented, bool)
        factors.information[points, :3] = factors.information[points, :, :3] = 0.0
        factors.measurement[points, :3, :3] = np.eye(3)
        return cls(factors, dict(zip(keys, names)))
