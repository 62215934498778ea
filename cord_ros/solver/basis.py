"""The coarse level's shapes: how a trajectory bends between a few knots.

Each knot moves by a twist in the world frame. A pose between two knots moves as a point on an
elastic beam would, each odometry step giving way in proportion to its variance. Plain linear
blending is far too stiff, as it shears every step that lies off the axis of the bend.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.arrays import Floats, Ints, transposed
from cord_ros.geometry import se3

GROUND = 2**30  # the knot of poses that the coarse level must not move


@dataclass(frozen=True)
class Basis:
    """A pose moves with its `knot`, plus `blend` times what the next knot adds to that."""

    knot: Ints  # (n,)
    blend: Floats  # (n, 6, 6) in the pose's own frame, so that rigid motion leaves it valid

    @classmethod
    def grounded(cls, count: int) -> Basis:
        return cls(np.full(count, GROUND), np.zeros((count, 6, 6)))

    def knots(self) -> Ints:
        """(n, 2): both knots of each pose."""
        return np.stack([self.knot, np.minimum(self.knot + 1, GROUND)], axis=1)

    def prolongation(self, poses: Floats, centre: Floats) -> Floats:
        """(n, 6, 12): body twists from the two knots' world twists about `centre`."""
        centred = se3.pose(poses[:, :3, :3], poses[:, :3, 3] - centre)
        to_body = se3.adjoint(se3.inverse(centred))
        second = self.blend @ to_body
        return np.concatenate([to_body - second, second], axis=2)


def beam(poses: Floats, variance: Floats, knots: int) -> Basis:
    """Evenly spaced knots from 0. `variance` (n, 2) is of the step into each pose: rad^2, m^2."""
    count = len(poses)
    if count == 1:
        return Basis(np.zeros(1, np.int64), np.zeros((1, 6, 6)))
    at = np.round(np.linspace(0, count - 1, min(knots, count))).astype(np.int64)
    segment = np.maximum(np.searchsorted(at, np.arange(count)) - 1, 0)
    local = se3.between(poses[at[segment]], poses)
    carry = se3.adjoint(local)
    steps = (carry * np.repeat(variance, 3, axis=1)[:, None, :]) @ transposed(carry).copy()
    steps[0] = 0.0
    # Summed a segment at a time, so that a loose step cannot drown the other segments' digits.
    compliance = np.concatenate([np.cumsum(s, axis=0) for s in np.split(steps, at[1:-1] + 1)])
    share = compliance @ np.linalg.inv(compliance[at[1:]])[segment]
    return Basis(segment, se3.adjoint(se3.inverse(local)) @ share @ carry)
