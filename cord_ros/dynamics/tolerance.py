"""How exactly a robot solves, which depends on whether more input is likely to come."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from cord_ros.tuning import TUNING


class Aim(IntEnum):
    FOLLOW = 0  # input flows: what does not show in the map can wait
    AGREE = 1  # a long mission has paused: robots are to rest on one map
    FINISH = 2  # the graph is complete: go on to the last digits


class Tolerance(NamedTuple):
    """Falls in chi2 that are not worth the work."""

    coarse: float  # of a kick of the knots
    block: float  # of a kick of all that is awake
    stretch: float  # for which one stretch wakes
    sent: float  # by which one pose may be off what partners predict

    @classmethod
    def rough(cls, scale: float) -> Tolerance:
        """`scale`: of the true variances over the stated ones."""
        return cls(*(scale * value for value in TUNING.live_tolerance))

    @classmethod
    def exact(cls, chi2: float, robots: int, knots: int) -> Tolerance:
        least = TUNING.tolerance * chi2 + 1e-10
        # Robots' knots must agree far better than each pose, or ties between robots would show it.
        return cls(1e-3 * least, least / robots, least / knots, 0.0)
