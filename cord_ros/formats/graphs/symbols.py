"""GTSAM's keys, which name a pose's robot in their top bytes."""

from __future__ import annotations

import string

import numpy as np

from cord_ros.factors.keys import MAX_IDS, index_of, robot_of
from cord_ros.support.arrays import Ints

_LETTERS = np.frombuffer(string.ascii_letters.encode(), np.uint8).astype(np.int64)
_NUMBERED = 0xF000  # past the 52 letters, the top two bytes are this plus the robot
_TOP = np.uint64(48)


def symbols_of(keys: Ints) -> Ints:
    """uint64 ids for poses that have none of their own."""
    robot = robot_of(keys)
    letter = _LETTERS[np.minimum(robot, len(_LETTERS) - 1)]
    top = np.where(robot < len(_LETTERS), letter << 8, _NUMBERED + robot)
    return (top.astype(np.uint64) << _TOP) | index_of(keys).astype(np.uint64)


def serial_of(ids: Ints) -> Ints:
    """An id without its letters."""
    return (ids & np.uint64(2**48 - 1)).astype(np.int64)


def robots_named(ids: Ints) -> Ints | None:
    """The robot of each id, or None unless all are symbols."""
    top = (ids >> _TOP).astype(np.int64)
    letter, label = top >> 8, top & 0xFF
    if len(ids) and (letter == letter[0]).all() and letter[0] in _LETTERS and label.all():
        # Swarm-SLAM: one letter for the graph, then 'A' + robot.
        return label - min(ord("A"), int(label.min()))
    table = np.full(2**16, -1)
    table[_LETTERS << 8] = np.arange(len(_LETTERS))
    table[_NUMBERED + len(_LETTERS) : _NUMBERED + MAX_IDS] = np.arange(len(_LETTERS), MAX_IDS)
    if not np.isin(letter, _LETTERS[26:]).any():  # some writers count on past 'z'
        table[np.arange(ord("z") + 1, _NUMBERED >> 8) << 8] = np.arange(26, (_NUMBERED >> 8) - 97)
    robots = table[top]
    return robots if len(ids) and (robots >= 0).all() else None
