"""Where observations may put one rigid set of nodes beside another, found from many starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.kinds import Kind
from cord_ros.factors.points import reached
from cord_ros.geometry import se3, so3
from cord_ros.observations.skeleton import Skeleton
from cord_ros.observations.tuning import TUNING
from cord_ros.support.arrays import Bools, Floats, Ints, transposed
from cord_ros.support.compiled import compiled
from cord_ros.support.work import Work, indexing

_MOST_PAIRS, _ITERATIONS = 80, 16
_STILL = 0.03  # metres and radians of a step, after which a start has arrived
_BLOCKED = 10.0  # times narrower is the kernel for a range that is too long, as walls make them


class _Pairs(NamedTuple):
    """Points of the two sets that lie a known distance apart. For a sighting that is none."""

    moving: Floats
    fixed: Floats
    distance: Floats
    variance: Floats


def _pairs(skeleton: Skeleton, poses: Floats, rows: Ints, moving: Bools) -> _Pairs:
    edges = skeleton.edges[
        rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_PAIRS), dtype=int)]
    ]
    turning, variance = noise.variances(edges.information).T
    # A tag is its centre, and a point on each axis so far out that it is as uncertain.
    tags = np.flatnonzero(edges.kind == Kind.TAG)
    arms = np.sqrt(variance / turning)[tags, None, None] * np.eye(3)
    arms = np.concatenate([np.zeros((len(edges), 3)), arms.reshape(-1, 3)])
    edges = edges[each := np.append(np.arange(len(edges)), np.repeat(tags, 3))]
    seen = reached(poses[edges.src] @ edges.measurement, arms)
    there = reached(poses[edges.dst], edges.point + arms)
    ends = np.where(moving[edges.src, None], [seen, there], [there, seen])
    return _Pairs(ends[0], ends[1].copy(), edges.distance, variance[each])


def placements(
    skeleton: Skeleton, poses: Floats, rows: Ints, moving: Bools, random: np.random.Generator
) -> Work[Floats]:
    """Motions of the `moving` nodes that fit the edges `rows`: the local minima, the best first."""
    pairs, edges = _pairs(skeleton, poses, rows, moving), skeleton.edges[rows]
    lone, free = bool(skeleton.is_landmark[moving].all()), np.ones(6)
    is_point = lone and moving.sum() == 1 and not (edges.kind == Kind.TAG).any()
    level = skeleton.flat and not (lone and edges.information[:, 5, 5].any())
    free[se3.OFF_PLANE], free[:3] = not level, free[:3] * (not is_point)
    free[:2] *= not level
    count = TUNING.starts // (3 if is_point or (pairs.distance == 0).mean() > 0.5 else 1)

    turns = random.normal(size=(count, 3)) * (np.arange(count) % 2)[:, None] * [1, 1, 0]
    headings = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None] * [0, 0, 1]
    rotation = so3.exp(headings * free[:3]) @ so3.exp(turns * free[:3])
    pick, way = random.integers(len(pairs.distance), size=count), random.normal(size=(count, 3))
    way[:, 2] = np.abs(way[:, 2]) if skeleton.flat else way[:, 2]  # beacons hang above the floor
    way *= free[3:] / so3.norm(way * free[3:])[:, None]
    centre = pairs.moving.mean(axis=0)
    arms = pairs.moving - centre
    place = pairs.fixed[pick] + pairs.distance[pick, None] * way
    place -= np.einsum("nij,nj->ni", rotation, arms[pick])
    place = np.where(free[3:] > 0, place, centre)

    chi2, busy = np.empty((count, len(arms))), np.arange(count)
    for _ in range(_ITERATIONS):
        step, chi2[busy] = _step(pairs, arms @ transposed(rotation[busy]), place[busy], free)
        rotation[busy] = so3.exp(step[:, :3]) @ rotation[busy]
        place[busy] += step[:, 3:]
        yield indexing(len(busy) * len(arms))
        if not len(busy := busy[np.abs(step).max(axis=1) > _STILL]):
            break
    width = TUNING.cauchy * max(np.median(chi2, axis=1).min(), 1.0)
    order = np.argsort(np.log1p(chi2 / width).sum(axis=1), kind="stable")
    return se3.pose(rotation, place - rotation @ centre)[order]


def _step(pairs: _Pairs, arms: Floats, place: Floats, free: Floats) -> tuple[Floats, Floats]:
    """A robust Newton step for each start, as a turn about its `place` and a shift. And chi2."""
    gap = arms + place[:, None] - pairs.fixed
    chi2 = (so3.norm(gap) - pairs.distance) ** 2 / pairs.variance
    # The kernel is as wide as the start is bad, so that it narrows on the way.
    middle = chi2.shape[1] // 2
    width = TUNING.cauchy * np.maximum(np.partition(chi2, middle, axis=1)[:, middle], 1.0)
    hessian, gradient, total = _normal_equations(*pairs[1:], arms, place, width, _BLOCKED)
    hessian = hessian * free * free[:, None] + 1e-3 / arms.shape[1] * total[:, None] * np.eye(6)
    step = -np.linalg.solve(hessian, (gradient * free)[..., None])[..., 0]
    return step / np.maximum(so3.norm(step[:, :3]), 1.0)[:, None], chi2


@compiled
def _normal_equations(
    fixed: Floats,
    distance: Floats,
    variance: Floats,
    arms: Floats,
    place: Floats,
    width: Floats,
    blocked: float,
) -> tuple[Floats, Floats, Floats]:
    """For each start: the Hessian, the gradient, and (s, 1) the sum of the weights."""
    gap = arms + place[:, None] - fixed
    length = so3.norm(gap) + 1e-9
    error, ray = length - distance, gap / length[..., None]
    weight = 1 / (variance + error**2 * np.where(error < 0, blocked, 1.0) / width[:, None])
    across = weight * np.minimum(np.abs(error) / length, 1.0)  # the curvature across the ray
    along = np.concatenate([np.cross(arms, ray), ray], axis=2)
    hessian = transposed(along * (weight - across)[..., None]) @ along
    first, second = (
        np.einsum("sn,sni->si", across, arms),
        transposed(arms * across[..., None]) @ arms,
    )
    hessian[:, :3, :3] += np.einsum("sii->s", second)[:, None, None] * np.eye(3) - second
    hessian[:, :3, 3:] += so3.hat(first)
    hessian[:, 3:, :3] -= so3.hat(first)
    hessian[:, 3:, 3:] += across.sum(axis=1)[:, None, None] * np.eye(3)
    gradient = np.einsum("sn,sni->si", weight * error, along)
    return hessian, gradient, weight.sum(axis=1, keepdims=True)


def separation(skeleton: Skeleton, first: Floats, second: Floats, rows: Ints) -> Floats:
    """Metres and radians by which two maps usually differ on the ends of these observations."""
    src, dst = skeleton.edges.src[rows], skeleton.edges.dst[rows]
    a, b = (se3.between(poses[src], poses[dst]) for poses in (first, second))
    shift = (a - b)[:, : 3 - skeleton.flat, 3]
    turn = so3.norm(so3.log(transposed(a[:, :3, :3]) @ b[:, :3, :3])) * ~skeleton.is_landmark[dst]
    return np.median([np.sqrt((shift**2).sum(axis=1)), turn], axis=1)
