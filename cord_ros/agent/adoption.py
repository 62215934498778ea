"""What a review changes in the state. Mostly that is a few constraints' weights, and no pose."""

from __future__ import annotations

import numpy as np

from cord_ros.agent.review import Review
from cord_ros.dynamics.springs import Anchors
from cord_ros.dynamics.state import State
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import OBSERVED, Kind
from cord_ros.factors.metric import edge_cost
from cord_ros.factors.problem import WORLD, Problem
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.solver.mass import departure
from cord_ros.store import gauge
from cord_ros.store.live_graph import NONE, Constraints, LiveGraph
from cord_ros.store.log_store import LogStore
from cord_ros.support.arrays import Floats, Ints, last_marked
from cord_ros.support.work import Work, algebra, indexing
from cord_ros.tuning import TUNING

_FIRM = 1e3  # an anchor's stiffness over a usual factor's
_KEEL = 0.3, 1e3  # sigmas, in radians and metres


def adopted(old: State | None, review: Review, store: LogStore, settings: Settings) -> Work[State]:
    """The old state with the review's constraints, or a new one if poses or frames differ."""
    assembly, outcome = review.assembly, review.outcome
    steps, along = _steps(review), outcome.graph.along
    frames = outcome.frame[along.searchsorted(np.arange(len(steps)), "right") - 1]
    rows, stays = np.zeros(len(steps), np.int64), np.zeros(len(steps), bool)
    if old is not None:
        rows, stays = old.graph.locate(assembly.keys)
        stays &= old.frames(rows) == frames
        yield indexing(len(steps))
        studied = settings.preset == "paper" and (frames == gauge.GIVEN_FRAME).all()
        stays &= studied or not (yield from _is_better(review, old, rows))
        if (
            stays.all()
            and old.stride == review.stride
            and _has_steps(old.graph, rows, steps, review)
        ):
            old.graph.constraints = _constraints(review, rows, old.graph.constraints)
            return old

    state = State(LiveGraph(store, assembly, steps), review.stride, settings)
    state.graph.constraints = _constraints(review, np.arange(len(steps)), Constraints())
    poses = np.full((len(steps), 4, 4), np.nan)
    poses[along] = outcome.poses
    yield indexing(len(steps))
    if old is not None:
        _carry_over(poses, old.poses(rows[stays]), stays, steps)
        yield indexing(len(steps))
    yield from state.lay(np.arange(len(steps)), poses, frames)
    if old is not None and settings.preset == "paper":  # else the details have another meaning
        state.bodies.velocity[stays] = old.bodies.velocity[rows[stays]]
    return state


def _steps(review: Review) -> Ints:
    """The entry of the step into each pose. One that the review has overruled is a constraint."""
    assembly, graph = review.assembly, review.outcome.graph
    steps = np.append(assembly.factors.entry, NONE)[assembly.step_into]
    steps[graph.along[graph.step_into < 0]] = NONE
    return steps


def _has_steps(graph: LiveGraph, rows: Ints, steps: Ints, review: Review) -> bool:
    """Whether it has these, and otherwise only steps that came after the review began."""
    later = graph.poses.step >= review.assembly.entries
    return np.array_equal(graph.poses.step[rows], steps) and len(rows) + later.sum() == len(later)


def _is_better(review: Review, state: State, rows: Ints) -> Work[bool]:
    """Whether it has found another minimum, and a lower one. No step would lead there."""
    outcome, graph, constraints = review.outcome, review.outcome.graph, state.graph.constraints
    later = (constraints.entry >= review.assembly.entries) & ~OBSERVED[constraints.kind]
    if (constraints.weight[later] > 0).any():  # the map knows more
        return False
    rows = rows[graph.along]
    known = (state.graph.poses.key[rows] == graph.keys) & (state.frames(rows) == outcome.frame)
    ours = np.where(known[:, None, None], state.poses(rows), outcome.poses)
    yield algebra(len(rows))
    driven, seen = ~graph.is_landmark, graph.factors.is_observed
    places = (se3.between(p[graph.src[seen]], p[graph.dst[seen]]) for p in (ours, outcome.poses))
    moved = departure(ours[driven], outcome.poses[driven])[0], departure(*places)[1]
    if np.less(moved, TUNING.other_minimum).all():
        return False
    problem = Problem(graph.src, graph.dst, edge_cost(graph.factors, "geodesic", "full"), len(rows))
    yield algebra(len(graph.ids))
    return problem.value(outcome.poses, outcome.weight) < problem.value(ours, outcome.weight)


def _carry_over(poses: Floats, old: Floats, stays: Ints, steps: Ints) -> None:
    """Keep the poses that stay. The reviewed ones after them in their piece move along."""
    reviewed, slot = np.isfinite(poses[:, 0, 0]), np.cumsum(stays) - 1
    source = last_marked((reviewed & stays) | (steps == NONE))
    rows = np.flatnonzero(reviewed & ~stays & stays[source])
    poses[rows] = old[slot[source[rows]]] @ se3.between(poses[source[rows]], poses[rows])
    poses[stays] = old


def _constraints(review: Review, rows: Ints, old: Constraints) -> Constraints:
    """The review's, and then those that it could not know of."""
    assembly, outcome, constraints = review.assembly, review.outcome, Constraints()
    graph, judged = outcome.graph, outcome.graph.constraints
    src, dst = graph.src[judged], graph.dst[judged]
    constraints.append(
        len(judged),
        name=graph.ids[judged],
        entry=review.entries[judged],
        kind=graph.factors.kind[judged],
        src=rows[graph.along[np.where(src == WORLD, dst, src)]],
        dst=rows[graph.along[dst]],
        weight=outcome.weight[judged],
        verdict=outcome.verdict[judged],
        tested=True,
    )
    unseen = (old.entry >= assembly.entries) | np.isin(old.entry, assembly.loose)
    later = np.flatnonzero(unseen & ~np.isin(old.name, constraints.name))
    constraints.append(len(later), **old.columns(later))
    return constraints


def anchors(review: Review, graph: LiveGraph) -> Anchors:
    """A prior on the root of each frame. One that only follows a gap goes with the pose before."""
    outcome, reviewed = review.outcome, review.outcome.graph
    keys, towed = reviewed.keys[outcome.roots], gauge.towed(reviewed, outcome.roots)
    typical = reviewed.factors.information[:64]
    precision = 1 / np.median(noise.variances(typical), axis=0) if len(typical) else np.ones(2)
    information = np.diag(np.repeat(_FIRM * np.maximum(precision, 1.0), 3))
    poses = np.where(towed[:, None, None], np.eye(4), outcome.poses[outcome.roots])
    before = review.assembly.keys[reviewed.along[outcome.roots] - 1]
    kind = np.where(towed, Kind.ODOMETRY, Kind.POSE_PRIOR)
    factors = Factors.of(kind, np.where(towed, before, keys), keys, poses, information)
    factors = Factors.concatenate([factors, _keels(review)])
    src, dst = graph.locate(factors.src)[0], graph.locate(factors.dst)[0]
    return Anchors(factors, np.where(factors.is_prior, WORLD, src), dst)


def _keels(review: Review) -> Factors:
    """Fixes along a nearly straight path would let it roll over, so each piece is lightly held."""
    outcome, graph = review.outcome, review.outcome.graph
    counting = (outcome.weight > 0) & ~graph.is_landmark[graph.dst]
    fixed = (graph.factors.kind[counting] == Kind.POSITION_PRIOR).any()
    first = (graph.step_into < 0) & ~graph.is_landmark
    rows = np.flatnonzero(first & (outcome.frame == gauge.WORLD_FRAME) & fixed)
    keys, information = graph.keys[rows], noise.diagonal_information(*_KEEL)
    return Factors.of(
        np.full(len(rows), Kind.POSE_PRIOR), keys, keys, outcome.poses[rows], information
    )
