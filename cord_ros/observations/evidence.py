"""How surely their own observations place one group of bodies beside another.

The place must be sharp, which the Hessian tells, and it must have no rival. Rivals come from rigid
fits and from a mirror, and each may then bend as freely as the first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.factors.problem import WORLD
from cord_ros.geometry import se3, so3
from cord_ros.observations import rigid
from cord_ros.observations.fit import RobustFit
from cord_ros.observations.skeleton import Skeleton
from cord_ros.observations.tuning import TUNING
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.support.work import Work

VAGUEST = 0.25  # the sharpness under which a place is of no use, and its rivals are not sought
_RIVALS, _SAMPLES, _ITERATIONS = 2, 5, 12
_HOPELESS = 200.0  # the noise scale of a rigid fit that drift has spoilt
_SIGHT = 10.0  # metres, beyond which a place may be as much vaguer as it is further


class Evidence(NamedTuple):
    """Each strength is 1 where it just suffices."""

    observations: Ints
    sharpness: float  # how well the place is fixed nearby
    uniqueness: float = np.inf  # how clearly the best rival loses
    rival: float = 0.0  # metres to that
    overhead: bool = False  # it has no close rival, but straight above or below
    better: Floats | None = None  # the poses that it speaks for, if not those that were given

    @property
    def strength(self) -> float:
        return min(self.sharpness, self.uniqueness)

    @property
    def sure(self) -> bool:
        return self.strength >= TUNING.sure


class JoinTest:
    """Of the nodes `moving` beside the nodes `staying`, at this noise scale."""

    def __init__(self, skeleton: Skeleton, staying: Bools, moving: Bools, scale: float) -> None:
        self._skeleton, self._staying, self._moving, self._scale = skeleton, staying, moving, scale
        both, self._across = np.append(staying | moving, True), skeleton.across(staying, moving)
        self._used = both[skeleton.edges.src] & both[skeleton.edges.dst]
        self._fit, self._rows = RobustFit(skeleton, self._used), np.flatnonzero(self._across)

    def evidence(self, poses: Floats, random: np.random.Generator) -> Work[Evidence]:
        fit, rows, scale = self._fit, self._rows, self._scale
        given = yield from fit.relaxed(poses, _ITERATIONS, scale)
        sharpness = yield from self._sharpness(given)
        if 0 < sharpness < VAGUEST:
            return Evidence(rows, sharpness)
        maps = [given, *(yield from self._rivals(given, random))]
        costs = np.array([fit.cost(poses, scale) for poses in maps])
        best = maps[costs.argmin()]
        if differs := self._differ(best, given):
            sharpness = yield from self._sharpness(best)
        needed = fit.quiet(costs.min()) * (TUNING.margin[0] + TUNING.margin[1] * len(rows))
        evidence = Evidence(rows, sharpness, np.inf, 0.0, True, best if differs else None)
        for lost, other in zip(((costs - costs.min()) / needed).tolist(), maps):
            if not self._differ(other, best):
                continue
            sideways = so3.norm((other - best)[self._moving, :3, 3].mean(axis=0) * [1, 1, 0])
            if lost < 1 and sideways > TUNING.rival[0]:
                evidence = evidence._replace(overhead=False)
            if lost < evidence.uniqueness:
                metres = float(rigid.separation(self._skeleton, other, best, rows)[0])
                evidence = evidence._replace(uniqueness=lost, rival=metres)
        return evidence

    def _differ(self, first: Floats, second: Floats) -> bool:
        apart = rigid.separation(self._skeleton, first, second, self._rows)
        return bool((apart > TUNING.rival).any())

    def _moved(self, poses: Floats, motion: Floats) -> Floats:
        return np.where(self._moving[:, None, None], motion @ poses, poses)

    def _rivals(self, poses: Floats, random: np.random.Generator) -> Work[list[Floats]]:
        """A wrong place has bent both groups to suit it, so their own shapes are tried too."""
        skeleton, fit, moving = self._skeleton, self._fit, self._moving
        starts, shapes = [poses], [poses]
        if not skeleton.is_landmark[moving].all():
            apart = RobustFit(skeleton, self._used & ~self._across)
            shapes.append((yield from apart.relaxed(poses, _ITERATIONS // 2, self._scale)))
        for shape in shapes:
            enough = len(starts) + _RIVALS
            for motion in (
                yield from rigid.placements(skeleton, shape, self._rows, moving, random)
            ):
                start = self._moved(shape, motion)
                if len(starts) < enough and all(self._differ(start, other) for other in starts):
                    starts.append(start)
        if not skeleton.flat:
            starts.append(self._moved(poses, self._mirror(poses)))
        rivals = []
        for start in starts[1:]:
            if (width := 4 * fit.scale(start, self._across)) < 4 * _HOPELESS * self._scale:
                rounds = _ITERATIONS + int(np.log(width))
                rivals.append((yield from fit.relaxed(start, rounds, self._scale, width)))
        return rivals

    def _mirror(self, poses: Floats) -> Floats:
        """The motion that is most like a reflection in the plane of the ends that stay."""
        edges, places = self._skeleton.edges, poses[:, :3, 3]
        ends = np.append(edges.src[self._rows], edges.dst[self._rows])
        fixed, moving = places[ends[self._staying[ends]]], places[self._moving]
        centre = fixed.mean(axis=0)
        normal = np.linalg.eigh((fixed - centre).T @ (fixed - centre))[1][:, 0]
        return se3.fit(moving, moving - 2 * np.outer((moving - centre) @ normal, normal))

    def _sharpness(self, poses: Floats) -> Work[float]:
        """Where it is best, as from there odometry drifts as usual."""
        skeleton, fit, scale = self._skeleton, self._fit, self._scale
        fitting = self._rows[fit.misfits(poses)[self._rows] < TUNING.false * scale]
        if 2 * len(fitting) <= len(self._rows):
            return 0.0
        src, dst = self._sample_ends(poses, fitting)
        shift, turn = yield from fit.sigmas(poses, scale, src, dst)
        distance = so3.norm(poses[src, :3, 3] - poses[dst, :3, 3]) * (src != WORLD)
        shift /= TUNING.vague[0] * np.maximum(distance / _SIGHT, 1.0)
        turn *= ~skeleton.is_landmark[dst] / TUNING.vague[1]
        sharpness = float(1 / np.maximum(shift, turn).min())
        # One observation may be of the wrong tag or robot, however sharp it is.
        return sharpness if len(fitting) > 1 else min(sharpness, 1.0)

    def _sample_ends(self, poses: Floats, rows: Ints) -> tuple[Ints, Ints]:
        """A node of each group, for a few of these observations.

        A point has no heading, so the nearest knot of its group stands in for it if there is one.
        """
        skeleton, staying = self._skeleton, self._staying
        edges = skeleton.edges[np.unique(rows[np.linspace(0, len(rows) - 1, _SAMPLES, dtype=int)])]
        ends = np.where(staying[edges.src], [edges.src, edges.dst], [edges.dst, edges.src])
        for nodes, side in zip(ends, (staying, self._moving)):
            if side is staying and not skeleton.body[side].all():
                nodes[:] = WORLD
            elif len(knots := np.flatnonzero(side & ~skeleton.is_landmark)):
                gaps = so3.norm(poses[nodes, None, :3, 3] - poses[knots, :3, 3])
                nodes[:] = np.where(skeleton.is_landmark[nodes], knots[gaps.argmin(axis=1)], nodes)
        return ends[0], ends[1]
