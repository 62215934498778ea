"""Whether two submaps show one place, and how surely."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.laser.matching.icp import Registration, register
from cord_ros.laser.matching.search import Shape, alignments
from cord_ros.laser.plane import Pose, variances
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats

_START = np.linalg.inv(variances(1.0, 1.0))  # only keeps a corridor's equations solvable
_SHIFTS = np.linspace(-1.0, 1.0, 11)  # metres along a corridor, at which conflicts are counted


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
    (top, start), *others = alignments(fixed, moving)
    fits = [register(moving.walls, fixed.walls, start, _START)]
    if fits[0].matches < TUNING.least_foreseen:
        return None
    starts = (start for score, start in others if score >= TUNING.rival * top)
    fits += [register(moving.walls, fixed.walls, start, _START) for start in starts]
    shares = [_conflicts(fixed, moving, fit) for fit in fits]
    conflicts, clean = min(shares), TUNING.most_conflicts + unrest
    if conflicts > TUNING.most_foreseen_conflicts + unrest:
        return None
    best = fits[0 if shares[0] <= clean else shares.index(conflicts)]
    found, held = _measured(fixed, moving, best)
    if not held:
        return found if best.corner > TUNING.least_corner / 3 else None
    for fit, share in zip(fits, shares):
        if best.pose.to(fit.pose).exceeds(TUNING.keyframe) and share <= max(conflicts, clean):
            return None
    clean = TUNING.most_conflicts + min(unrest, TUNING.most_unrest)
    return found._replace(sure=best.matches >= TUNING.least_matches and conflicts <= clean)


def confirm(fixed: Shape, moving: Shape, expected: Pose, unrest: float = 0.0) -> Match | None:
    """Where the map has them already. A corridor will do, but says nothing of the way along it."""
    fit = register(moving.walls, fixed.walls, expected, _START)
    if _conflicts(fixed, moving, fit) > TUNING.most_conflicts + unrest:
        return None
    return _measured(fixed, moving, fit)[0]


def _measured(fixed: Shape, moving: Shape, fit: Registration) -> tuple[Match, bool]:
    """And whether anything holds the fit in every direction.

    Robots that look ahead and pass each other share no face across their way, so no corner. But
    a shift along the way would put each one's faces into the other's free space.
    """
    pose, covariance = fit.pose, _covariance(fit)
    if fit.corner >= TUNING.least_corner:
        return Match(pose, covariance, fit.matches, False), True
    along = np.linalg.eigh(fit.information[:2, :2])[1][:, 0]
    poses = [pose.then(Pose(shift * complex(*along))) for shift in _SHIFTS.tolist()]
    counts = np.array(
        [_trespass(fixed, moving, p) + _trespass(moving, fixed, p.inverse()) for p in poses]
    )
    sigma, rise = TUNING.foreseen[0], counts - counts.min()
    if held := bool(min(rise[0], rise[-1]) >= TUNING.least_corner + counts.min()):
        room = _SHIFTS[rise <= TUNING.least_corner / 5]
        pose, sigma = pose.then(Pose(room.mean() * complex(*along))), np.ptp(room) / 2 + TUNING.cell
    covariance[:2, :2] += sigma**2 * np.outer(along, along)
    return Match(pose, covariance, fit.matches, False), held


def _covariance(fit: Registration) -> Floats:
    points = TUNING.correlated * np.linalg.inv(fit.information + _START)
    return np.asarray(points + variances(*TUNING.closure_floor))


def overlay(fixed: Shape, moving: Shape, expected: Pose) -> Overlay:
    """What their walls say of a pose that is right but for a little drift."""
    fit = register(moving.walls, fixed.walls, expected, _START)
    conflicting = _conflicting(fixed, moving, fit.pose)
    held = fit.matches >= TUNING.least_foreseen and fit.corner >= TUNING.least_corner
    fits = held and conflicting <= TUNING.most_foreseen_conflicts * fit.matches
    return Overlay(fit.pose, fit.matches, conflicting, fits)


def _conflicts(fixed: Shape, moving: Shape, fit: Registration) -> float:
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
