"""A pose's key is one int64: its robot in the high half and its index in the low half."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cord_ros.support.arrays import Bools, Ints

MAX_ROBOTS = 1024
MAX_IDS = 2 * MAX_ROBOTS  # the upper half are the robots of a prior map
LANDMARKS = MAX_IDS  # in place of a robot: the index is the hash of a landmark's name
MAX_INDEX = 2**31 - 1
BY_STAMP = 2**32 - 1  # in place of an index: the stamp names the pose
NO_STAMP = -1


def make_keys(robot: ArrayLike, index: ArrayLike) -> Ints:
    return (np.asarray(robot, np.int64) << 32) | np.asarray(index, np.int64)


def robot_of(keys: Ints) -> Ints:
    return keys >> 32


def is_landmark(keys: Ints) -> Bools:
    """Of keys that are by robot."""
    return robot_of(keys) == LANDMARKS


def index_of(keys: Ints) -> Ints:
    return keys & 0xFFFFFFFF
