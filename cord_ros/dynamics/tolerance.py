"""How exactly a robot solves, which depends on whether more input is likely to come."""

from __future__ import annotations

from typing import NamedTuple

from cord_ros.tuning import TUNING


class Tolerance(NamedTuple):
    """Falls in chi2 that are not worth the work."""

    coarse: float  # of a kick of the knots
    block: float  # of a kick of all that is awake
    polish: float  # of one that promises far less than the one before
    stretch: float  # for which one stretch wakes
    sent: float  # by which one pose may be off what partners predict

    @classmethod
    def rough(cls, scale: float) -> Tolerance:
        """`scale`: of the true variances over the stated ones."""
        return cls(*(scale * value for value in TUNING.live_tolerance))

    @classmethod
    def exact(cls, chi2: float, robots: int, knots: int) -> Tolerance:
        least = TUNING.tolerance * chi2 + 1e-10
        # What each robot works out for itself must agree far better than what they trade, as a
        # bend that costs next to nothing on one robot opens the constraints between two.
        polish = least / robots if robots > 1 else 1e-4 * least
        return cls(1e-3 * least, least / robots, polish, polish * robots / knots, 0.0)
