"""Which bodies the observations surely join.

The best map places every body somewhere. Two groups are joined only if their own observations
leave no other place: none nearby that is nearly as good, and no mirror image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.factors.problem import WORLD
from cord_ros.geometry import so3
from cord_ros.observations import rigid
from cord_ros.observations.fit import Fit
from cord_ros.observations.groups import neighbours, sighted
from cord_ros.observations.skeleton import Skeleton
from cord_ros.observations.tuning import TUNING
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.support.work import Work

_RIVALS, _SAMPLES, _ITERATIONS = 2, 5, 12
_IN_USE = 2.0  # times the evidence, for a join that robots already steer by
_USABLE = 0.25  # the least sharpness of a beacon
_SIGHT = 10.0  # metres, beyond which a place may be as much vaguer as it is further


class Evidence(NamedTuple):
    """For a join. Each strength is 1 where it just suffices."""

    observations: Ints
    sharpness: float  # how well the place is fixed nearby
    uniqueness: float = np.inf  # how clearly the best rival loses
    rival: float = 0.0  # metres to that
    overhead: bool = False  # it has no close rival, but straight above or below

    @property
    def strength(self) -> float:
        return min(self.sharpness, self.uniqueness)


class Joins(NamedTuple):
    group: Ints  # a label for each node
    firm: Ints  # the same without the joins that are tentative
    wanting: list[Evidence]  # between groups that stay apart


def joins(skeleton: Skeleton, poses: Floats, scale: float, in_use: Bools) -> Work[Joins]:
    """`in_use` marks the edges that count in the map which the robot is steering by."""
    group, everything = skeleton.body.copy(), np.ones(len(in_use), bool)
    seen = skeleton.edges[sighted(skeleton, group, everything)]
    group[seen.dst] = group[seen.src]
    found: dict[object, Evidence] = {}
    random, firm = np.random.default_rng(0), group
    for bar in (TUNING.sure, 1.0):
        firm, joined = group.copy(), True
        while joined:
            joined = False
            for stays, moves, rows in neighbours(skeleton, group, everything):
                # A join that is not sure is tried again only with half as many more observations.
                name = rows.tobytes() if bar == 1 else (stays, moves, int(2 * np.log2(len(rows))))
                if name not in found:
                    ends = group == stays, group == moves
                    found[name] = yield from _evidence(skeleton, poses, scale, *ends, random)
                    found[rows.tobytes()] = found[name]
                leaning = _IN_USE if bar == 1 and 2 * in_use[rows].sum() > len(rows) else 1.0
                if joined := found[name].strength * leaning >= bar:
                    group[group == moves] = stays
                    break
    wanting = []
    for stays, moves, rows in neighbours(skeleton, group.copy(), everything):
        evidence, moving = found[rows.tobytes()], group == moves
        # A beacon that could join no other robot may still hold the drift of those that range it.
        # To them it is all one whether it hangs above their level path, or below.
        usable = evidence.sharpness >= _USABLE and evidence.overhead
        if usable and moving.sum() == 1 and skeleton.is_landmark[moving].all():
            group[moving] = stays
        else:
            wanting.append(evidence)
    return Joins(group, firm, wanting)


def _evidence(
    skeleton: Skeleton,
    poses: Floats,
    scale: float,
    staying: Bools,
    moving: Bools,
    random: np.random.Generator,
) -> Work[Evidence]:
    edges, rows = skeleton.edges, np.flatnonzero(skeleton.across(staying, moving))
    both = np.append(staying | moving, True)
    fit = Fit(skeleton, both[edges.src] & both[edges.dst])
    poses = yield from fit.relaxed(poses, _ITERATIONS, scale)
    fitting = rows[fit.misfits(poses)[rows] < TUNING.false * scale]
    if 2 * len(fitting) <= len(rows):
        return Evidence(rows, 0.0)
    is_landmark = bool(skeleton.is_landmark[moving].all())
    ends = _sample_ends(skeleton, poses, fitting, staying, moving)
    # Residuals that are all far under their sigmas show that those are overstated.
    cost, count = fit.cost(poses, scale), fit.freedom
    quiet = np.clip((cost + TUNING.margin[0]) / count, TUNING.quietest, 1.0)
    sharpness = (yield from _sharpness(skeleton, fit, poses, scale, *ends)) / np.sqrt(quiet)
    if sharpness < (_USABLE if is_landmark else 1 / _IN_USE):
        return Evidence(rows, sharpness)
    # One observation may be of the wrong tag or robot, however sharp it is.
    sharpness = sharpness if len(fitting) > 1 or is_landmark else min(sharpness, 1.0)

    needed = quiet * (TUNING.margin[0] + TUNING.margin[1] * len(rows))
    tried, evidence = [poses], Evidence(rows, sharpness, overhead=True)
    for motion in (yield from rigid.placements(skeleton, poses, rows, moving, random)):
        start = np.where(moving[:, None, None], motion @ poses, poses)
        if len(tried) > _RIVALS or not all(_differ(skeleton, start, t, rows) for t in tried):
            continue
        tried.append(start)
        width = 4 * fit.scale(start, np.isin(np.arange(len(edges)), rows))
        rival = yield from fit.relaxed(start, _ITERATIONS + int(np.log(width)), scale, width)
        lost = (fit.cost(rival, scale) - cost) / needed
        if not _differ(skeleton, rival, poses, rows):
            continue
        if (
            lost < 1
            and so3.norm((rival - poses)[moving, :3, 3].mean(axis=0) * [1, 1, 0]) > TUNING.rival[0]
        ):
            evidence = evidence._replace(overhead=False)
        if lost < evidence.uniqueness:
            metres = float(rigid.separation(skeleton, rival, poses, rows)[0])
            evidence = evidence._replace(uniqueness=lost, rival=metres)
    return evidence


def _differ(skeleton: Skeleton, first: Floats, second: Floats, rows: Ints) -> bool:
    return bool((rigid.separation(skeleton, first, second, rows) > TUNING.rival).any())


def _sample_ends(
    skeleton: Skeleton, poses: Floats, rows: Ints, staying: Bools, moving: Bools
) -> tuple[Ints, Ints]:
    """A node of each group, for a few of the observations between them.

    A point has no heading, so the nearest knot of its group stands in for it if there is one.
    """
    edges = skeleton.edges[np.unique(rows[np.linspace(0, len(rows) - 1, _SAMPLES, dtype=int)])]
    ends = np.where(staying[edges.src], [edges.src, edges.dst], [edges.dst, edges.src])
    for nodes, side in zip(ends, (staying, moving)):
        if side is staying and not skeleton.body[side].all():
            nodes[:] = WORLD
        elif len(knots := np.flatnonzero(side & ~skeleton.is_landmark)):
            gaps = so3.norm(poses[nodes, None, :3, 3] - poses[knots, :3, 3])
            nodes[:] = np.where(skeleton.is_landmark[nodes], knots[gaps.argmin(axis=1)], nodes)
    return ends[0], ends[1]


def _sharpness(
    skeleton: Skeleton, fit: Fit, poses: Floats, scale: float, src: Ints, dst: Ints
) -> Work[float]:
    """Where it is best. From there on, the usual drift of odometry takes over."""
    covariances = yield from fit.uncertainty(poses, scale, src, dst)
    axes = ([3, 4], [2]) if skeleton.flat else ([3, 4, 5], [0, 1, 2])
    shift, turn = (np.linalg.eigvalsh(covariances[:, a][:, :, a])[:, -1] ** 0.5 for a in axes)
    distance = so3.norm(poses[src, :3, 3] - poses[dst, :3, 3]) * (src != WORLD)
    shift /= TUNING.vague[0] * np.maximum(distance / _SIGHT, 1.0)
    return float(1 / np.maximum(shift, turn / TUNING.vague[1] * ~skeleton.is_landmark[dst]).min())
