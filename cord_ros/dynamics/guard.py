"""How much of a kick the cost bears. The mass is only a model of the cost's curvature."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cord_ros.geometry import so3
from cord_ros.support.arrays import Floats
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING

CREEPING = 0.7  # of a kick's promise: if the next promises more, nothing measures their valley
_OVERSHOOT = 0.5  # of the slope at the start, that may be left with the other sign
_TRIES = 8

Probe = Callable[[Floats], Work[tuple[float, Floats]]]  # a kick's chi2, and its gradient
Inverse = Callable[[Floats], Floats]


def dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("ni,ni->", a, b))  # BLAS would wake its threads


def borne(kick: Floats, gradient: Floats, chi2: float, probe: Probe, mass: Inverse) -> Work[float]:
    """The share of the kick to take, which is the one that was probed last."""
    turn, decrement = float(so3.norm(kick[:, :3]).max(initial=0.0)), -dot(kick, gradient)
    share = min(1.0, TUNING.largest_turn / max(turn, 1e-12))
    for _ in range(_TRIES if decrement > 0 and np.isfinite(turn) else 0):
        there, slopes = yield from probe(share * kick)
        slope = dot(kick, slopes)
        # Near the optimum, rounding hides a change in the cost long before one in its slope.
        small = share * turn < TUNING.linear_turn
        if there < chi2 - 0.2 * share * decrement or (small and slope <= _OVERSHOOT * decrement):
            return share
        # A kick along a curved valley ends up its side. That costs much, but is a short way back.
        back = mass(slopes)
        if dot(back, back) < (1 - share / 2) ** 2 * dot(kick, kick):
            return share
        share *= max(decrement / (decrement + slope), 0.2) if small and slope > 0 else 0.4
    yield from probe(np.zeros_like(kick))
    return 0.0
