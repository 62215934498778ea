"""The paper's Algorithms 1 and 2: one semi-implicit step of the damped Euler-Poincare equation.

Mass and damping are multiples of one matrix H: the whole Gauss-Newton Hessian in Algorithm 1,
a robot's own block of it in Algorithm 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats
from cord_ros.support.compiled import compiled


class Hessian(Protocol):
    def solve(self, right: Floats, /) -> Floats: ...
    def times(self, vector: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class Dynamics:
    mass: float  # M = mass * H; zero is the overdamped limit
    damping: float  # D = damping * H
    step: float
    coadjoint: bool = True


def predict(poses: Floats, velocity: Floats, lag: Floats) -> Floats:
    """Neighbours' poses `lag` (n,) later than they were sent. A negative lag undoes their steps."""
    return retract(poses, velocity * lag[:, None])


def next_velocity(
    velocity: Floats,
    gradient: Floats,
    hessian: Hessian,
    dynamics: Dynamics,
    previous_hessian: Hessian | None = None,
) -> Floats:
    """Body velocities (n, 6) one step on. `previous_hessian` makes the mass state-dependent."""
    m, dt = dynamics.mass, dynamics.step
    f_grad = -gradient
    if m == 0:
        return hessian.solve(f_grad) / dynamics.damping

    f_cor = f_var_m = np.zeros_like(velocity)
    if dynamics.coadjoint:
        f_cor = se3.coadjoint(velocity, m * hessian.times(velocity))
    if previous_hessian is not None:
        change: Floats = hessian.times(velocity) - previous_hessian.times(velocity)
        f_var_m = -m * change / dt
    # F_damp = -D velocity needs no solve, as D is a multiple of M.
    acceleration = (hessian.solve(f_grad + f_cor + f_var_m) - dynamics.damping * velocity) / m
    return velocity + acceleration * dt


@compiled
def retract(poses: Floats, twists: Floats) -> Floats:
    """The manifold update. With the new velocity times the step, the scheme is semi-implicit."""
    return poses @ se3.exp(twists)


def kinetic_energy(velocity: Floats, hessian: Hessian, mass: float) -> float:
    return 0.5 * mass * float(np.vdot(velocity, hessian.times(velocity)))
