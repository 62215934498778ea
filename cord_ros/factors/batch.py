"""Measurements, as one array a field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cord_ros.factors.keys import MAX_ROBOTS, NO_STAMP, robot_of
from cord_ros.factors.kinds import ABSOLUTE, OBSERVED
from cord_ros.support.arrays import Bools, Floats, Ints

# In place of a kind: the row takes back all that its robot was told between the same two poses,
# but for what comes in the same batch. Bags hold it, so the number is for good.
WITHDRAWAL = 128


Batch = TypeVar("Batch", bound="Ends")


@dataclass(frozen=True)
class Ends:
    """What each factor of a batch joins. A prior's `src` equals its `dst`."""

    kind: Ints  # (n,) of Kind
    src: Ints  # (n,) keys
    dst: Ints

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self: Batch, rows: Ints | Bools | slice) -> Batch:
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    @property
    def is_prior(self) -> Bools:
        return ABSOLUTE.take(self.kind, mode="clip")

    @property
    def is_observed(self) -> Bools:
        return OBSERVED.take(self.kind, mode="clip")

    def touching(self, robot: int) -> Bools:
        return (robot_of(self.src) == robot) | (robot_of(self.dst) == robot)


@dataclass(frozen=True)
class Factors(Ends):
    """Each row measures the pose `dst` in the frame of `src`, or as a prior in the world's."""

    measurement: Floats  # (n, 4, 4)
    information: Floats  # (n, 6, 6), rotation first; see noise.py for zero rows
    src_stamp: Ints  # (n,) nanoseconds on that robot's own clock, or NO_STAMP
    dst_stamp: Ints
    point: Floats  # (n, 3) in the frame of `dst`: what a range or a sighting is of
    distance: Floats  # (n,) of a range

    @classmethod
    def of(
        cls,
        kind: ArrayLike,
        src: ArrayLike,
        dst: ArrayLike,
        measurement: ArrayLike,
        information: ArrayLike,
        src_stamp: ArrayLike = NO_STAMP,
        dst_stamp: ArrayLike = NO_STAMP,
        point: ArrayLike = 0.0,
        distance: ArrayLike = 0.0,
    ) -> Factors:
        """One factor a measurement; any other argument may be one value for all."""
        measurement = np.array(measurement, float).reshape(-1, 4, 4)
        count = len(measurement)

        def column(values: ArrayLike) -> Ints:
            return np.broadcast_to(np.asarray(values, np.int64), count).copy()

        return cls(
            column(kind),
            column(src),
            column(dst),
            measurement,
            np.broadcast_to(np.asarray(information, float), (count, 6, 6)).copy(),
            column(src_stamp),
            column(dst_stamp),
            np.broadcast_to(np.asarray(point, float), (count, 3)).copy(),
            np.broadcast_to(np.asarray(distance, float), count).copy(),
        )

    @classmethod
    def empty(cls) -> Factors:
        return cls.of(0, 0, 0, np.empty((0, 4, 4)), np.eye(6))

    @classmethod
    def concatenate(cls, batches: Sequence[Factors]) -> Factors:
        batches = batches or [cls.empty()]
        return cls(*(np.concatenate([getattr(b, f.name) for b in batches]) for f in fields(cls)))

    def values(self, rows: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """What the cost of these rows is made from."""
        return self.measurement[rows], self.information[rows], self.point[rows], self.distance[rows]

    @property
    def teller(self) -> Ints:
        """The robot of `src`, unless that is of a prior map."""
        return robot_of(np.where(robot_of(self.src) < MAX_ROBOTS, self.src, self.dst))

    def withdrawal(self) -> Factors:
        """The rows that take these back."""
        return replace(self, kind=np.full(len(self), WITHDRAWAL))
