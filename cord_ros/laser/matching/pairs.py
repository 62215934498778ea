"""Whether two submaps show one place, and how surely."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.laser.matching.icp import Fit, register
from cord_ros.laser.matching.search import Shape, alignments
from cord_ros.laser.plane import Pose, variances
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats

_START = np.linalg.inv(variances(1.0, 1.0))  # only keeps a corridor's equations solvable


class Match(NamedTuple):
    pose: Pose  # of the second anchor, in the frame of the first
    covariance: Floats
    matches: int
    sure: bool  # else it counts only once the map agrees


class Overlay(NamedTuple):
    pose: Pose
    agreeing: int  # wall points
    conflicting: int  # those in the other's free space
    fits: bool  # well enough to go on from


def match(fixed: Shape, moving: Shape, unrest: float = 0.0) -> Match | None:
    """None unless they fit in one way only. `unrest` is a share of conflicts that is excused."""
    if min(len(fixed.walls.points), len(moving.walls.points)) < TUNING.least_foreseen:
        return None
    (score, start), *others = alignments(fixed, moving)
    fit = register(moving.walls, fixed.walls, start, _START)
    conflicts = _conflicts(fixed, moving, fit)
    if conflicts > TUNING.most_foreseen_conflicts + unrest:
        return None
    if fit.corner < TUNING.least_corner:
        return _along_corridor(fit) if fit.corner > TUNING.least_corner / 3 else None
    for its_score, start in others:
        if its_score >= TUNING.rival * score:
            rival = register(moving.walls, fixed.walls, start, _START)
            elsewhere = fit.pose.to(rival.pose).exceeds(TUNING.keyframe)
            clean = max(conflicts, TUNING.most_conflicts + unrest)
            if elsewhere and _conflicts(fixed, moving, rival) <= clean:
                return None
    clean = TUNING.most_conflicts + min(unrest, TUNING.most_unrest)
    sure = fit.matches >= TUNING.least_matches and conflicts <= clean
    return Match(fit.pose, _covariance(fit), fit.matches, sure)


def confirm(fixed: Shape, moving: Shape, expected: Pose, unrest: float = 0.0) -> Match | None:
    """Where the map has them already. A corridor will do, but says nothing of the way along it."""
    fit = register(moving.walls, fixed.walls, expected, _START)
    if _conflicts(fixed, moving, fit) > TUNING.most_conflicts + unrest:
        return None
    if fit.corner < TUNING.least_corner:
        return _along_corridor(fit)
    return Match(fit.pose, _covariance(fit), fit.matches, False)


def _along_corridor(fit: Fit) -> Match:
    covariance, along = _covariance(fit), np.linalg.eigh(fit.information[:2, :2])[1][:, 0]
    covariance[:2, :2] += TUNING.foreseen[0] ** 2 * np.outer(along, along)
    return Match(fit.pose, covariance, fit.matches, False)


def _covariance(fit: Fit) -> Floats:
    points = TUNING.correlated * np.linalg.inv(fit.information + _START)
    return np.asarray(points + variances(*TUNING.closure_floor))


def overlay(fixed: Shape, moving: Shape, expected: Pose) -> Overlay:
    """What their walls say of a pose that is right but for a little drift."""
    fit = register(moving.walls, fixed.walls, expected, _START)
    conflicting = _conflicting(fixed, moving, fit.pose)
    held = fit.matches >= TUNING.least_foreseen and fit.corner >= TUNING.least_corner
    fits = held and conflicting <= TUNING.most_foreseen_conflicts * fit.matches
    return Overlay(fit.pose, fit.matches, conflicting, fits)


def _conflicts(fixed: Shape, moving: Shape, fit: Fit) -> float:
    """For each match. Too few matches are no fit at all."""
    if fit.matches < TUNING.least_foreseen:
        return np.inf
    return _conflicting(fixed, moving, fit.pose) / fit.matches


def _conflicting(fixed: Shape, moving: Shape, pose: Pose) -> int:
    return max(_trespass(fixed, moving, pose), _trespass(moving, fixed, pose.inverse()))


def _trespass(fixed: Shape, moving: Shape, pose: Pose) -> int:
    """The walls of one that stand where the other saw nothing."""
    x, y, inside = fixed.submap.cells(pose.apply(moving.walls.points))
    return int(fixed.open[x[inside], y[inside]].sum())
