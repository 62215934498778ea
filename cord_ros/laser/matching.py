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
    sure: bool  # else it counts only once the map agrees


def match(fixed: Shape, moving: Shape) -> Match | None:
    """None unless they fit in one way only."""
    if min(len(fixed.walls.points), len(moving.walls.points)) < TUNING.least_foreseen:
        return None
    (score, start), *others = alignments(fixed, moving)
    fit = register(moving.walls, fixed.walls, start, _START)
    conflicts = _conflicts(fixed, moving, fit)
    if fit.corner < TUNING.least_corner or conflicts > TUNING.most_foreseen_conflicts:
        return None
    for its_score, start in others:
        if its_score >= TUNING.rival * score:
            rival = register(moving.walls, fixed.walls, start, _START)
            elsewhere = fit.pose.to(rival.pose).exceeds(TUNING.keyframe)
            if elsewhere and _conflicts(fixed, moving, rival) <= max(
                conflicts, TUNING.most_conflicts
            ):
                return None
    covariance = TUNING.correlated * np.linalg.inv(fit.information + _START)
    sure = fit.matches >= TUNING.least_matches and conflicts <= TUNING.most_conflicts
    return Match(fit.pose, covariance + variances(*TUNING.closure_floor), fit.matches, sure)


def _conflicts(fixed: Shape, moving: Shape, fit: Fit) -> float:
    """For each match. Too few matches are no fit at all."""
    if fit.matches < TUNING.least_foreseen:
        return np.inf
    one, other = _trespass(fixed, moving, fit.pose), _trespass(moving, fixed, fit.pose.inverse())
    return max(one, other) / fit.matches


def _trespass(fixed: Shape, moving: Shape, pose: Pose) -> int:
    """The walls of one that stand where the other saw nothing."""
    x, y, inside = fixed.submap.cells(pose.apply(moving.walls.points))
    return int(fixed.open[x[inside], y[inside]].sum())
