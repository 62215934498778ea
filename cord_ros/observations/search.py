"""The map that fits the observations best, from no start at all.

Odometry drifts, so a rigid fit of whole trajectories is a poor start. The map grows as the mission
did. Each stage places what has come into view, and bends all to fit. Early on a mirror image may
fit as well, so every stage also starts afresh, and the better maps go on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cord_ros.observations import rigid
from cord_ros.observations.fit import RobustFit
from cord_ros.observations.groups import neighbours, sighted
from cord_ros.observations.skeleton import Skeleton
from cord_ros.observations.tuning import TUNING
from cord_ros.solver.linear import Factorisation
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.support.work import Work, algebra

_ITERATIONS = 6  # of a stage
_ENOUGH = 8  # observations to place a body by, until the last stage


class _Map(NamedTuple):
    poses: Floats
    group: Ints


def best_map(skeleton: Skeleton, fitted: Bools) -> Work[Floats]:
    """The skeleton's poses suit the edges `fitted` already. Its luck is seeded, so it is the same
    on every robot that holds the same graph.
    """
    random, order = np.random.default_rng(0), _in_time(skeleton)
    maps, done, restarted = list[_Map](), int(np.append(fitted[order], False).argmin()), 0
    while done < len(order):
        more = min(done // 2, int(TUNING.longest_stage * len(order)))
        stage = order[done : done + max(more, TUNING.first_stage)]
        done += len(stage)
        used, solved = _reach(skeleton, order[:done])
        new, last = np.isin(np.arange(len(used)), stage), done == len(order)
        if done >= TUNING.afresh * restarted or last:
            maps, restarted = [*maps, _Map(skeleton.poses, skeleton.body)], done
        for k, start in enumerate(maps):
            poses, group = yield from _grown(skeleton, start, used, new, last, random)
            maps[k] = _Map(skeleton.hung(poses, solved), group)
        maps = _fittest(skeleton, maps, used)
        yield 2 * len(maps) * algebra(len(used))
    return maps[0].poses if maps else skeleton.poses


def _in_time(skeleton: Skeleton) -> Ints:
    """The observations in order. Knots follow each other, and robots see each other at once."""
    edges, count = skeleton.edges, len(skeleton.poses)
    steps = np.flatnonzero(skeleton.piece != np.arange(count))
    met = skeleton.observed & ~skeleton.is_landmark[edges.dst]
    src, dst = np.append(steps - 1, edges.src[met]), np.append(steps, edges.dst[met])
    links = np.tile(np.arange(len(src)), 2), np.append(src, dst)
    change = sparse.csr_matrix((np.repeat([-1.0, 1.0], len(src)), links), (len(src), count))
    begins = sparse.diags(1e-3 * (skeleton.piece == np.arange(count)))
    time = Factorisation(change.T @ change + begins).solve(
        change.T @ (np.arange(len(src)) < len(steps)).astype(float)
    )
    time[skeleton.is_landmark] = -np.inf
    rows = np.flatnonzero(skeleton.observed)
    moments = np.maximum(time[edges.src[rows]], time[edges.dst[rows]]).round(6)
    return rows[np.argsort(moments, kind="stable")]


def _reach(skeleton: Skeleton, observations: Ints) -> tuple[Bools, Bools]:
    """The edges and the nodes up to these, and up to the last closure or prior of each piece."""
    edges, piece = skeleton.edges, skeleton.piece
    is_step = (edges.dst == edges.src + 1) & (piece[edges.dst] == piece[edges.src])
    used = ~skeleton.observed & ~is_step
    used[observations] = True
    ends, last = np.append(edges.src[used & (edges.src >= 0)], edges.dst[used]), piece.copy()
    np.maximum.at(last, piece[ends], ends)
    solved = np.arange(len(piece)) <= last[piece]
    return used | (~skeleton.observed & solved[edges.dst]), solved


def _grown(
    skeleton: Skeleton,
    start: _Map,
    used: Bools,
    new: Bools,
    last: bool,
    random: np.random.Generator,
) -> Work[_Map]:
    poses, group = yield from _placed(skeleton, start, used, last, random)
    fit = RobustFit(skeleton, used & skeleton.within(group))
    width = max(fit.scale(poses), fit.scale(poses, new))
    poses = yield from fit.relaxed(poses, _ITERATIONS + int(np.log(width)), 1.0, 4 * width)
    # A beacon that was placed on the wrong side of a straight path shows once the path turns.
    edges, misfits = skeleton.edges, fit.misfits(poses) > TUNING.whole * fit.scale(poses)
    of_it = (np.bincount(edges.dst, rows, len(poses)) for rows in (misfits & new, new))
    doubted = np.flatnonzero((2 * next(of_it) > next(of_it)) & skeleton.is_landmark)
    for node in doubted[(skeleton.body[doubted] > 0)].tolist():
        moving = np.arange(len(poses)) == node
        if len(rows := np.flatnonzero(used & skeleton.across(moving, group == group[node]))):
            motions = yield from rigid.placements(skeleton, poses, rows, moving, random)
            poses[node] = motions[0] @ poses[node]
    return _Map(poses, group)


def _placed(
    skeleton: Skeleton, start: _Map, used: Bools, last: bool, random: np.random.Generator
) -> Work[_Map]:
    poses, group, edges = start.poses.copy(), start.group.copy(), skeleton.edges
    seen = edges[sighted(skeleton, group, used)]
    poses[seen.dst], group[seen.dst] = poses[seen.src] @ seen.measurement, group[seen.src]
    while True:
        ready = (n for n in neighbours(skeleton, group, used) if last or len(n[2]) >= _ENOUGH)
        if (chosen := next(ready, None)) is None:
            return _Map(poses, group)
        stays, moving, rows = chosen[0], group == chosen[1], chosen[2]
        motions = yield from rigid.placements(skeleton, poses, rows, moving, random)
        poses[moving], group[moving] = motions[0] @ poses[moving], stays


def _fittest(skeleton: Skeleton, maps: list[_Map], used: Bools) -> list[_Map]:
    """The best few that differ, and that have not clearly lost."""
    for _, group in maps:
        used = used & skeleton.within(group)
    fit, rows = RobustFit(skeleton, used), np.flatnonzero(used & skeleton.observed)
    scale = min(fit.scale(poses) for poses, _ in maps)
    costs = np.array([fit.cost(poses, scale) for poses, _ in maps])
    order, kept = np.argsort(costs, kind="stable").tolist(), list[_Map]()
    for k in order:
        near = costs[k] - costs.min() < TUNING.margin[0] + 0.25 * len(rows)
        if near and all(abs(costs[k] - costs[j]) > 2.0 for j in order[: order.index(k)]):
            kept.append(maps[k])
    return kept[: TUNING.beam]
