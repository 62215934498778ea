"""The kinds of measurement, and all that the estimator needs to know of each."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cord_ros.factors.costs import EdgeCost, Position
from cord_ros.support.arrays import Floats


class Kind(IntEnum):
    """Logs and bags hold these numbers."""

    ODOMETRY = 0
    CLOSURE = 1
    POSE_PRIOR = 2
    POSITION_PRIOR = 3


class Traits(NamedTuple):
    absolute: bool  # it measures one pose in the world frame, and not one pose from another
    doubted: bool  # it may be false
    # From measurements and information matrices. None for a whole pose, which `metric` weighs.
    cost: Callable[[Floats, Floats], EdgeCost] | None = None


KINDS = {
    Kind.ODOMETRY: Traits(absolute=False, doubted=False),
    Kind.CLOSURE: Traits(absolute=False, doubted=True),
    Kind.POSE_PRIOR: Traits(absolute=True, doubted=False),
    Kind.POSITION_PRIOR: Traits(absolute=True, doubted=True, cost=Position),
}


def _column(has: Callable[[Traits], object]) -> Floats:
    return np.array([number in KINDS and bool(has(KINDS[Kind(number)])) for number in range(256)])


# The table's columns, to be indexed by an array of kinds.
KNOWN = _column(lambda traits: True)
ABSOLUTE = _column(lambda traits: traits.absolute)
DOUBTED = _column(lambda traits: traits.doubted)
PARTIAL = _column(lambda traits: traits.cost)
