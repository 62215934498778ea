"""The second half of a review: observations join the parts that closures and priors have left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors.calibration import Calibration
from cord_ros.factors.keys import robot_of
from cord_ros.geometry import se3
from cord_ros.observations import errors
from cord_ros.observations.fit import calibrated
from cord_ros.observations.joins import Joins, joins
from cord_ros.observations.search import best_map
from cord_ros.observations.settled import contradicted, settled
from cord_ros.observations.skeleton import Skeleton, drift_of, skeleton
from cord_ros.observations.spread import closely_held
from cord_ros.observations.tuning import TUNING
from cord_ros.outliers.outcome import Observed, Open, PreviousMap, ReviewOutcome, verdicts
from cord_ros.store import gauge
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Floats, Ints
from cord_ros.support.work import Work, judging


def without_observations(graph: TeamGraph) -> tuple[TeamGraph, Ints]:
    """And without landmarks, which are its last rows. Also returns which factors are left."""
    edges = np.flatnonzero(~graph.factors.is_observed & ~graph.is_landmark[graph.dst])
    if len(edges) == len(graph.ids):
        return graph, edges
    rows = slice(int((~graph.is_landmark).sum()))
    factors = graph.factors[edges], graph.ids[edges], graph.authors[edges]
    poses = graph.along[rows], graph.declared[rows], graph.given[rows], graph.late[rows]
    return TeamGraph(graph.keys[rows], *factors, *poses, graph.trusted), edges


def with_observations(
    graph: TeamGraph, base: ReviewOutcome, edges: Ints, robust: bool, previous: PreviousMap | None
) -> Work[ReviewOutcome]:
    """`base` is the outcome for the graph's factors `edges`."""
    small = yield from skeleton(graph, base)
    last = previous and previous.last
    start, searched, (poses, calibration, scale) = yield from _sought(graph, small, last)
    in_use = np.isin(graph.ids[small.row], previous.constraints if previous else [])
    corrected = replace(start, edges=calibration.applied(small.edges))
    joined = yield from joins(corrected, poses, scale, in_use)
    used = small.within(joined.group)
    if not (used.all() and np.array_equal(poses, joined.poses)):
        poses, calibration, scale = yield from calibrated(small, used, joined.poses)
    corrected = replace(small, edges=calibration.applied(small.edges))
    held = yield from closely_held(corrected, used, poses, scale, joined.firm)

    count = len(base.poses)
    node = np.append(small.spans.knot_of, np.flatnonzero(small.is_landmark))
    poses = np.concatenate([small.spans.interpolate(poses, np.arange(count)), poses[node[count:]]])
    kind = graph.factors.kind.copy()
    kind[edges] = base.graph.factors.kind  # a step may have been found to be no odometry
    graph = replace(graph, factors=replace(calibration.applied(graph.factors), kind=kind))
    rows = np.flatnonzero(graph.factors.is_observed)
    rows = rows[joined.group[node[graph.src[rows]]] == joined.group[node[graph.dst[rows]]]]
    weight = 1.0 * ~graph.factors.is_observed
    weight[rows], scale = _weights(graph, small, poses, rows, robust)
    firmness = weight / np.where(graph.factors.is_observed, scale, 1.0)
    weight[edges], firmness[edges] = base.weight, base.firmness
    yield judging(len(graph.ids))

    part = graph.parts(weight > 0)
    poses, frame, roots = gauge.fix(graph, poses, part)
    verdict = verdicts(graph, weight > 0, part)
    tentative = _tentative(graph, held[node], joined.group[node])
    sure = _tentative(graph, small.body[node], joined.group[node]) - tentative
    if last:  # blocked ranges can bend the newest poses to suit them, until later ones come
        tentative |= sure - last.observed.sure
    doubts = tentative, _open(graph, small, joined)
    observed = Observed(calibration, scale, *doubts, joined.firm[node], searched, sure)
    lone, rest = edges[base.lone], (base.undecided, base.sources, observed)
    return ReviewOutcome(graph, weight, firmness, verdict, poses, frame, roots, lone, *rest)


def _sought(
    graph: TeamGraph, small: Skeleton, last: ReviewOutcome | None
) -> Work[tuple[Skeleton, int, tuple[Floats, Calibration, float]]]:
    """The skeleton that it began from, `Observed.searched`, and the best map, calibrated."""
    count, everything = int(graph.factors.is_observed.sum()), np.ones(len(small.edges), bool)
    if last and count < TUNING.afresh * last.observed.searched:
        keys = np.append(graph.keys[small.spans.knots], graph.keys[graph.is_landmark])
        start = settled(small, keys, last)
        new = small.observed & ~np.isin(graph.ids[small.row], last.graph.ids)
        poses = yield from best_map(start, start.within(start.body) & ~new)
        best = yield from calibrated(small, everything, poses)
        corrected = replace(small, edges=best[1].applied(small.edges))
        if not contradicted(
            corrected, best[0], new & start.within(start.body), last.observed.scale
        ):
            return start, last.observed.searched, best
    poses = yield from best_map(small, ~everything)
    return small, count, (yield from calibrated(small, everything, poses))


def _weights(
    graph: TeamGraph, small: Skeleton, poses: Floats, rows: Ints, robust: bool
) -> tuple[Floats, float]:
    """Of these observations, by how far they are from the map. And their noise scale."""
    spans, src, dst = small.spans, graph.src[rows], graph.dst[rows]
    driven, slack = np.arange(len(spans.knot_of)), np.zeros((len(poses), 6, 6))
    knots = se3.between(poses[driven], poses[spans.knots[spans.knot_of]])
    slack[driven] = se3.carry_covariance(knots, spans.slack(driven))
    factors = graph.factors[rows]
    factors = errors.widened(factors, drift_of(factors, slack[src], slack[dst]))
    chi2 = errors.chi2_of(factors, se3.between(poses[src], poses[dst]))
    scale = errors.noise_scale(chi2, errors.freedom(factors))
    believed = np.isin(graph.ids[rows], graph.trusted) | (not robust)
    return np.where(believed, 1.0, errors.weights(factors, chi2 / scale)), scale


def _tentative(graph: TeamGraph, firm: Ints, group: Ints) -> frozenset[int]:
    """All that are not firmly joined to the founder of their frame, and that too if none is."""
    trajectory, order, unsure = robot_of(graph.keys), gauge.precedence(graph), set[int]()
    order = order[~graph.is_landmark[order]]
    for label in np.unique(group[order]).tolist():
        own = order[group[order] == label]
        core = firm[own] == (firm[own[0]] if label else 0)
        unsure.update(trajectory[own[~core]].tolist())
        if label and not core.all() and len(founders := np.unique(trajectory[own[core]])) == 1:
            unsure.update(founders.tolist())
    return frozenset(unsure)


def _open(graph: TeamGraph, small: Skeleton, joined: Joins) -> tuple[Open, ...]:
    rows = [small.row[evidence.observations] for evidence in joined.wanting]
    return tuple(
        Open(graph.factors.src[own], graph.factors.dst[own], e.rival * (e.sharpness >= 1))
        for own, e in zip(rows, joined.wanting)
    )
