"""Whether two submaps show one place, and how surely."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.laser.icp import Fit, register
from cord_ros.laser.plane import Pose, variances
from cord_ros.laser.search import Shape, alignments
from cord_ros.laser.tuning import TUNING

_START = np.linalg.inv(variances(1.0, 1.0))  # only keeps a corridor's equations solvable


class Match(NamedTuple):
    pose: Pose  # of the second anchor, in the frame of the first
    covariance: Floats
    matches: int


def match(fixed: Shape, moving: Shape) -> Match | None:
    """None unless they fit in one way only."""
    if min(len(fixed.walls.points), len(moving.walls.points)) < TUNING.least_matches:
        return None
    (score, start), *others = alignments(fixed, moving)
    fit = register(moving.walls, fixed.walls, start, _START)
    if fit.corner < TUNING.least_corner or not _plausible(fixed, moving, fit):
        return None
    for its_score, start in others:
        if its_score >= TUNING.rival * score:
            rival = register(moving.walls, fixed.walls, start, _START)
            elsewhere = fit.pose.to(rival.pose).exceeds(TUNING.keyframe)
            if elsewhere and _plausible(fixed, moving, rival):
                return None
    covariance = TUNING.correlated * np.linalg.inv(fit.information + _START)
    return Match(fit.pose, covariance + variances(*TUNING.closure_floor), fit.matches)


def _plausible(fixed: Shape, moving: Shape, fit: Fit) -> bool:
    if fit.matches < TUNING.least_matches:
        return False
    conflicts = max(
        _trespass(fixed, moving, fit.pose), _trespass(moving, fixed, fit.pose.inverse())
    )
    return conflicts <= TUNING.most_conflicts * fit.matches


def _trespass(fixed: Shape, moving: Shape, pose: Pose) -> int:
    """The walls of one that stand where the other saw nothing."""
    x, y, inside = fixed.submap.cells(pose.apply(moving.walls.points))
    return int(fixed.open[x[inside], y[inside]].sum())
