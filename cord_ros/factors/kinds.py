"""The kinds of measurement, and all that the estimator needs to know of each."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cord_ros.factors.costs import EdgeCost, Position
from cord_ros.factors.points import Range, Sighting
from cord_ros.support.arrays import Floats


class Kind(IntEnum):
    """Logs and bags hold these numbers."""

    ODOMETRY = 0
    CLOSURE = 1
    POSE_PRIOR = 2
    POSITION_PRIOR = 3
    RANGE = 4
    SIGHTING = 5  # of a point
    TAG = 6  # a sighting of a whole pose


class Traits(NamedTuple):
    absolute: bool  # it measures one pose in the world frame, and not one pose from another
    doubted: bool  # it may be false
    # From the four columns of `Factors.values`. None for a whole pose, which `metric` weighs.
    cost: Callable[[Floats, Floats, Floats, Floats], EdgeCost] | None = None
    observed: bool = False  # a sensor gives a stream of them, of teammates or of landmarks


KINDS = {
    Kind.ODOMETRY: Traits(absolute=False, doubted=False),
    Kind.CLOSURE: Traits(absolute=False, doubted=True),
    Kind.POSE_PRIOR: Traits(absolute=True, doubted=False),
    Kind.POSITION_PRIOR: Traits(absolute=True, doubted=True, cost=Position),
    Kind.RANGE: Traits(absolute=False, doubted=True, cost=Range, observed=True),
    Kind.SIGHTING: Traits(absolute=False, doubted=True, cost=Sighting, observed=True),
    Kind.TAG: Traits(absolute=False, doubted=True, observed=True),
}


def _column(has: Callable[[Traits], object]) -> Floats:
    return np.array([number in KINDS and bool(has(KINDS[Kind(number)])) for number in range(256)])


# The table's columns, to be indexed by an array of kinds.
KNOWN = _column(lambda traits: True)
ABSOLUTE = _column(lambda traits: traits.absolute)
DOUBTED = _column(lambda traits: traits.doubted)
PARTIAL = _column(lambda traits: traits.cost)
OBSERVED = _column(lambda traits: traits.observed)
RELATIVE = KNOWN & ~ABSOLUTE
POINTED = PARTIAL & RELATIVE  # they have a `point` and a `distance`, and cannot be turned round
LISTED = DOUBTED & RELATIVE  # users see their verdicts, and may overrule them
