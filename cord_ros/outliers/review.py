"""A review: weights, frames and a rough map, as a function of the team's graph alone.

While a map is in use, its `incumbent` closures also count, so that close calls do not move it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import equivalent_information
from cord_ros.interface.views import Fate
from cord_ros.outliers import fixes, frames
from cord_ros.outliers.decision import Decision, Incumbent, Source, as_given, fates, trust_at
from cord_ros.outliers.rivals import doubts
from cord_ros.outliers.runs import Runs, find_runs
from cord_ros.outliers.tails import shares
from cord_ros.outliers.verdicts import Growth, judge_the_rest
from cord_ros.settings import Settings
from cord_ros.store import gauge
from cord_ros.store.chains import Edges
from cord_ros.store.outline import thinned
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING

_CERTAIN = 1e3  # the merit of a factor that is trusted


@dataclass(frozen=True)
class _Judged:
    """One team, with its frames anywhere."""

    poses: Floats
    weight: Floats
    firmness: Floats
    possible: Bools  # closures that are left out, but only just
    sources: dict[int, Source]


def decide(
    graph: TeamGraph, settings: Settings, incumbent: Incumbent | None = None
) -> Work[Decision]:
    factors, paper = graph.factors, settings.preset == "paper"
    robust = settings.robust and not paper
    if graph.given.all() and not robust and not factors.is_prior.any():
        return _held(as_given(graph), paper)
    doubtful = (factors.kind == Kind.CLOSURE) & robust & ~np.isin(graph.ids, graph.trusted)
    poses, (weight, firmness) = np.empty((len(graph.keys), 4, 4)), np.ones((2, len(factors)))
    sources: dict[int, Source] = {}
    possible = np.zeros(len(factors), bool)
    for rows, own in graph.teams():
        team = yield from _judge(graph.of(rows, own), doubtful[own], settings, incumbent)
        poses[rows], weight[own], firmness[own] = team.poses, team.weight, team.firmness
        sources, possible[own] = sources | team.sources, team.possible
    # Closures that nearly agree on a frame place a part far better than no closure does.
    lone, contested = frames.lone_bridges(graph, doubtful, (weight > 0) | possible)
    if incumbent is not None and len(lone):
        moves, in_use = frames.uprooting(graph, weight > 0, lone, incumbent.frames)
        contested = ((contested | moves) & ~np.isin(graph.ids[lone], incumbent.ties)) | in_use
    weight[lone[contested]] = firmness[lone[contested]] = 0.0
    yield 300 + 1.0 * len(poses)

    part = graph.parts(weight > 0)
    poses, frame, roots = gauge.fix(graph, poses, part)
    fate = fates(graph, weight > 0, part)
    roots = roots[: 0 if paper else None]  # the published method lets the frame float
    lone, undecided = lone[~contested], bool(contested.any())
    return Decision(graph, weight, firmness, fate, poses, frame, roots, lone, undecided, sources)


def _held(decision: Decision, floating: bool) -> Decision:
    """With the first pose of each part as its root."""
    part = decision.graph.parts(decision.weight > 0)[:-1]
    return replace(decision, roots=np.unique(part)[: 0 if floating else None] - 1)


def _judge(
    graph: TeamGraph, doubtful: Bools, settings: Settings, incumbent: Incumbent | None
) -> Work[_Judged]:
    factors, robust = graph.factors, settings.robust and settings.preset != "paper"
    edges = Edges.of(graph, equivalent_information(factors, settings.metric, settings.weights))
    yield 200 + 1.0 * len(factors)
    merit, run = np.full(len(factors), _CERTAIN), np.full(len(factors), -1)
    (weight, firmness, excess), sources = np.ones((3, len(factors))), {}
    possible = np.zeros(len(factors), bool)
    if doubtful.any():
        runs = yield from find_runs(graph, edges, np.flatnonzero(doubtful))
        unknown = np.zeros(len(runs), bool)
        merit[doubtful] = runs.backing(unknown, unknown)[runs.run] - np.log(runs.excess)
        run[doubtful], excess[doubtful] = runs.run, runs.excess
        edges.covariance[excess > 1] *= excess[excess > 1, None, None]
    outline = yield from thinned(graph, edges, merit[graph.ties], settings.outline_poses)
    yield 300 + 0.5 * len(graph.keys) + 0.5 * len(outline.ids)

    trusted = np.ones(len(outline.ids), bool)
    trusted[: len(outline.ties)] = ~doubtful[outline.ties]
    poses, used = yield from frames.first_poses(graph, outline, trusted)
    poses, placing = yield from fixes.placed(outline, poses, used)
    used, refuted = used | placing, np.zeros_like(used)
    if robust:
        poses, refuted = yield from fixes.refuted(outline, poses, used)
        used &= ~refuted
    if doubtful.any():
        closures = np.flatnonzero(doubtful[outline.ties])
        judged, rest = outline.ties[closures], np.setdiff1d(np.flatnonzero(doubtful), outline.ties)
        growth = Growth(outline, closures, runs, run[judged], incumbent.ties if incumbent else None)
        verdicts = yield from growth.decide(poses, used, refuted)
        poses, kept = yield from shares(outline, verdicts, closures, runs)
        weight[judged], used = kept, verdicts.used
        possible[judged] = ~verdicts.trial.apart & (verdicts.trial.odds > TUNING.clearly_false)
        weight[rest] = yield from judge_the_rest(outline, verdicts, runs.errors, edges, rest)
        errors = runs.errors.on(poses, frames.parts_of(outline, used)[:-1])
        firmness[judged], unsure = doubts(graph, outline, closures, verdicts, runs, run[judged])
        sources = _sources(graph, doubtful, runs, weight, Source(errors, unsure))
        firmness *= weight
        weight[doubtful] *= trust_at(errors.scale)
    weight[factors.kind == Kind.POSITION_PRIOR] = fixes.kept(graph, outline, poses, used, robust)
    poses = outline.spans.interpolate(poses, np.arange(len(graph.keys)))
    return _Judged(poses, weight / excess, firmness * (weight > 0) / excess, possible, sources)


def _sources(
    graph: TeamGraph, doubtful: Bools, runs: Runs, weight: Floats, team: Source
) -> dict[int, Source]:
    part, authors, kept = graph.parts(weight > 0), graph.authors[doubtful], weight[doubtful] > 0
    out = (fates(graph, weight > 0, part) == Fate.REJECTED)[doubtful]
    sources = dict.fromkeys(np.unique(robot_of(graph.keys)).tolist(), team)
    for author in np.unique(authors).tolist():
        own = authors == author
        ayes, noes = (np.bincount(runs.run, own & side) > 0 for side in (kept, out))
        sources[author] = replace(
            team,
            excess=float(runs.excess[own][0]),
            odds=runs.lone_odds(ayes, noes & ~ayes),
            mostly_false=bool(out[own].sum() >= max(kept[own].sum() + 1, TUNING.least_loops)),
        )
    return sources
