"""A review: weights, frames and a rough map, as a function of the team's graph alone.

While a map is in use, its `previous` closures also count, so that close calls do not move it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import equivalent_information
from cord_ros.interface.views import Verdict
from cord_ros.outliers import fixes, frames
from cord_ros.outliers.clusters import Clusters, find_clusters
from cord_ros.outliers.outcome import (
    PreviousMap,
    ReviewOutcome,
    SourceQuality,
    as_given,
    trust_at,
    verdicts,
)
from cord_ros.outliers.rivals import doubts
from cord_ros.outliers.tails import shares
from cord_ros.outliers.verdicts import Growth, judge_the_rest
from cord_ros.settings import Settings
from cord_ros.store import gauge
from cord_ros.store.chains import GaussianEdges
from cord_ros.store.outline import thinned
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats
from cord_ros.support.work import Work, algebra
from cord_ros.tuning import TUNING

_CERTAIN = 1e3  # the merit of a factor that is trusted


@dataclass(frozen=True)
class _Judged:
    """One team, with its frames anywhere."""

    poses: Floats
    weight: Floats
    firmness: Floats
    possible: Bools  # closures that are left out, but only just
    sources: dict[int, SourceQuality]


def decide(
    graph: TeamGraph, settings: Settings, previous: PreviousMap | None = None
) -> Work[ReviewOutcome]:
    factors, paper = graph.factors, settings.preset == "paper"
    robust = settings.robust and not paper
    if graph.given.all() and not robust and not factors.is_prior.any():
        return _held(as_given(graph), paper)
    doubtful = (factors.kind == Kind.CLOSURE) & robust & ~np.isin(graph.ids, graph.trusted)
    poses, (weight, firmness) = np.empty((len(graph.keys), 4, 4)), np.ones((2, len(factors)))
    sources: dict[int, SourceQuality] = {}
    possible = np.zeros(len(factors), bool)
    for rows, own in graph.teams():
        team = yield from _judge(graph.of(rows, own), doubtful[own], settings, previous)
        poses[rows], weight[own], firmness[own] = team.poses, team.weight, team.firmness
        sources, possible[own] = sources | team.sources, team.possible
    # Closures that nearly agree on a frame place a part far better than no closure does.
    lone, contested = frames.lone_bridges(graph, doubtful, (weight > 0) | possible)
    if previous is not None and len(lone):
        contested &= ~np.isin(graph.ids[lone], previous.constraints)
        contested |= frames.uprooting(graph, weight > 0, lone, previous)
    weight[lone[contested]] = firmness[lone[contested]] = 0.0
    yield algebra(len(poses))

    part = graph.parts(weight > 0)
    poses, frame, roots = gauge.fix(graph, poses, part)
    verdict = verdicts(graph, weight > 0, part)
    roots = roots[: 0 if paper else None]  # the published method lets the frame float
    lone, undecided = lone[~contested], bool(contested.any())
    return ReviewOutcome(
        graph, weight, firmness, verdict, poses, frame, roots, lone, undecided, sources
    )


def _held(outcome: ReviewOutcome, floating: bool) -> ReviewOutcome:
    """With the first pose of each part as its root."""
    part = outcome.graph.parts(outcome.weight > 0)[:-1]
    return replace(outcome, roots=np.unique(part)[: 0 if floating else None] - 1)


def _judge(
    graph: TeamGraph, doubtful: Bools, settings: Settings, previous: PreviousMap | None
) -> Work[_Judged]:
    factors, robust = graph.factors, settings.robust and settings.preset != "paper"
    edges = GaussianEdges.of(
        graph, equivalent_information(factors, settings.metric, settings.weights)
    )
    yield algebra(len(factors))
    merit, cluster = np.full(len(factors), _CERTAIN), np.full(len(factors), -1)
    (weight, firmness, excess), sources = np.ones((3, len(factors))), {}
    possible = np.zeros(len(factors), bool)
    if doubtful.any():
        clusters = yield from find_clusters(graph, edges, np.flatnonzero(doubtful))
        unknown = np.zeros(len(clusters), bool)
        merit[doubtful] = clusters.backing(unknown, unknown)[clusters.cluster] - np.log(
            clusters.excess
        )
        cluster[doubtful], excess[doubtful] = clusters.cluster, clusters.excess
        edges.covariance[excess > 1] *= excess[excess > 1, None, None]
    outline = yield from thinned(graph, edges, merit[graph.constraints], settings.outline_poses)
    yield algebra(len(graph.keys))

    trusted = np.ones(len(outline.ids), bool)
    trusted[: len(outline.constraints)] = ~doubtful[outline.constraints]
    poses, used = yield from frames.first_poses(graph, outline, trusted)
    poses, placing = yield from fixes.placed(outline, poses, used)
    used, refuted = used | placing, np.zeros_like(used)
    if robust:
        poses, refuted = yield from fixes.refuted(outline, poses, used)
        used &= ~refuted
    if doubtful.any():
        closures = np.flatnonzero(doubtful[outline.constraints])
        judged, rest = (
            outline.constraints[closures],
            np.setdiff1d(np.flatnonzero(doubtful), outline.constraints),
        )
        growth = Growth(
            outline, closures, clusters, cluster[judged], previous.constraints if previous else None
        )
        verdicts = yield from growth.decide(poses, used, refuted)
        poses, kept = yield from shares(outline, verdicts, closures, clusters)
        weight[judged], used = kept, verdicts.used
        possible[judged] = ~verdicts.trial.apart & (verdicts.trial.odds > TUNING.gross)
        weight[rest] = yield from judge_the_rest(outline, verdicts, clusters.errors, edges, rest)
        errors = clusters.errors.on(poses, frames.parts_of(outline, used)[:-1])
        firmness[judged], unsure = doubts(
            graph, outline, closures, verdicts, clusters, cluster[judged]
        )
        sources = _sources(graph, doubtful, clusters, weight, SourceQuality(errors, unsure))
        firmness *= weight
        weight[doubtful] *= trust_at(errors.scale)
    weight[factors.kind == Kind.POSITION_PRIOR] = fixes.kept(graph, outline, poses, used, robust)
    poses = outline.spans.interpolate(poses, np.arange(len(graph.keys)))
    return _Judged(poses, weight / excess, firmness * (weight > 0) / excess, possible, sources)


def _sources(
    graph: TeamGraph, doubtful: Bools, clusters: Clusters, weight: Floats, team: SourceQuality
) -> dict[int, SourceQuality]:
    part, authors, kept = graph.parts(weight > 0), graph.authors[doubtful], weight[doubtful] > 0
    out = (verdicts(graph, weight > 0, part) == Verdict.REJECTED)[doubtful]
    sources = dict.fromkeys(np.unique(robot_of(graph.keys)).tolist(), team)
    for author in np.unique(authors).tolist():
        own = authors == author
        ayes, noes = (np.bincount(clusters.cluster, own & side) > 0 for side in (kept, out))
        sources[author] = replace(
            team,
            excess=float(clusters.excess[own][0]),
            odds=clusters.lone_odds(ayes, noes & ~ayes),
            mostly_false=bool(out[own].sum() >= max(kept[own].sum() + 1, TUNING.least_loops)),
        )
    return sources
