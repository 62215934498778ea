"""A mass matrix that outlives the poses it was factorised at.

Held constant in the body frames, as the paper's is, a Hessian soon misjudges the gentle bends of
a long trajectory and the steps blow up. Held constant in the world frame, it errs only by how far
poses have shifted. The co-adjoint and mass-variation forces of such a mass cancel each other.
"""

from __future__ import annotations

import numpy as np

from cord_ros.geometry import se3, so3
from cord_ros.solver.cholesky import Cholesky
from cord_ros.support.arrays import Floats, apply, transposed

RIDGE = 1e-13


def departure(before: Floats, after: Floats) -> tuple[float, float]:
    """The furthest that any pose has turned (rad, roughly) and moved."""
    change: Floats = (after - before)[:, :3]
    turn = np.einsum("nij,nij->n", change[:, :, :3], change[:, :, :3]).max(initial=0.0)
    return float(np.sqrt(0.5 * turn)), float(so3.norm(change[:, :, 3]).max(initial=0.0))


class WorldMass:
    def __init__(self, hessian: Cholesky, poses: Floats) -> None:
        self.drift = (0.0, 0.0)  # the departure since factorising, less any rigid motion
        self.hessian = hessian
        self._poses = poses
        self._arms = poses[:, :3, 3] - poses[:, :3, 3].mean(axis=0)
        self._carry: Floats | None = None

    def follow(self, poses: Floats) -> None:
        """Let `solve` work in the body frames of these poses."""
        centre = poses[:, :3, 3].mean(axis=0)
        turns = np.tensordot(poses[:, :3, :3], self._poses[:, :3, :3], ([0, 2], [0, 2]))
        rotation = so3.nearest(turns + (poses[:, :3, 3] - centre).T @ self._arms)
        carried = se3.pose(rotation @ self._poses[:, :3, :3], centre + self._arms @ rotation.T)
        self.drift = departure(carried, poses)
        self._carry = se3.adjoint(se3.between(poses, carried))

    def solve(self, right: Floats) -> Floats:
        if self._carry is None:
            return self.hessian.solve(right)
        return apply(self._carry, self.hessian.solve(apply(transposed(self._carry), right)))

    def times(self, velocity: Floats) -> Floats:
        """Uses the frames of the factorisation, which is close enough for the energy."""
        return self.hessian.times(velocity)
