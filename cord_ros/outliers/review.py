"""A review: weights, frames and a rough map, as a function of the team's graph alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cord_ros.arrays import Bools, Floats, Ints
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import equivalent_information
from cord_ros.outliers import fixes, frames
from cord_ros.outliers.evidence import ErrorModel
from cord_ros.outliers.fit import settle
from cord_ros.outliers.loops import Runs, find_runs
from cord_ros.outliers.verdicts import Growth, judge_the_rest
from cord_ros.settings import Settings
from cord_ros.store import gauge
from cord_ros.store.chains import Edges
from cord_ros.store.outline import Outline, thinned
from cord_ros.store.team_graph import TeamGraph
from cord_ros.tuning import TUNING
from cord_ros.views import Fate
from cord_ros.work import Work

_CERTAIN = 1e3  # the merit of a factor that is trusted


@dataclass(frozen=True, eq=False)
class Decision:
    graph: TeamGraph
    weight: Floats  # (m,) of each factor in the cost
    fate: Ints  # (m,)
    poses: Floats  # (n, 4, 4)
    frame: Ints  # (n,) a label
    roots: Ints  # the pose that holds each frame in place, but for that of the priors
    lone: Ints  # closures that alone hold two parts together
    undecided: bool  # closures between two parts contradict each other
    scale: float = 1.0  # true over stated variance
    trust: float = 1.0  # the weight of a closure that is kept
    errors: ErrorModel | None = None  # if any closure was in doubt


def decide(graph: TeamGraph, settings: Settings) -> Work[Decision]:
    factors, paper = graph.factors, settings.preset == "paper"
    robust = settings.robust and not paper
    if graph.given.all() and not robust and not factors.is_prior.any():
        return _held(as_given(graph), paper)
    edges = Edges.of(graph, equivalent_information(factors, settings.metric, settings.weights))
    yield 200 + 1.0 * len(factors)
    doubtful = (factors.kind == Kind.CLOSURE) & robust & ~np.isin(graph.ids, graph.trusted)
    merit, run = np.full(len(factors), _CERTAIN), np.full(len(factors), -1)
    if doubtful.any():
        runs = yield from find_runs(graph, edges, np.flatnonzero(doubtful))
        unknown = np.zeros(len(runs.middle), bool)
        merit[doubtful], run[doubtful] = runs.backing(unknown, unknown)[runs.run], runs.run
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
    weight, scale, trust, errors = np.ones(len(factors)), 1.0, 1.0, None
    if doubtful.any():
        scale = runs.errors.scale
        # Loops cannot say whether odometry is overstated too, or closures alone: take the middle.
        trust = max(scale**-0.5, TUNING.least_weight) if scale > TUNING.overstated else 1.0
        judging = _judge(graph, edges, outline, poses, used, refuted, runs, run, trust)
        poses, weight = yield from judging
        errors = runs.errors.on(poses, frames.parts_of(outline, used)[:-1])
    weight[factors.kind == Kind.POSITION_PRIOR] = fixes.kept(graph, outline, poses, used, robust)
    lone, contested = frames.lone_bridges(graph, doubtful, weight > 0)
    weight[lone[contested]] = 0.0
    poses = outline.spans.interpolate(poses, np.arange(len(graph.keys)))
    yield 300 + 1.0 * len(poses)

    kept = weight > 0
    part = graph.parts(kept)
    poses, frame, roots = gauge.fix(graph, poses, part)
    fate = _fates(graph, kept, part)
    roots = roots[: 0 if paper else None]  # the published method lets the frame float
    lone, undecided = lone[~contested], bool(contested.any())
    return Decision(graph, weight, fate, poses, frame, roots, lone, undecided, scale, trust, errors)


def _held(decision: Decision, floating: bool) -> Decision:
    """With the first pose of each part as its root."""
    part = decision.graph.parts(decision.weight > 0)[:-1]
    return replace(decision, roots=np.unique(part)[: 0 if floating else None] - 1)


def _judge(
    graph: TeamGraph,
    edges: Edges,
    outline: Outline,
    poses: Floats,
    used: Bools,
    refuted: Bools,
    runs: Runs,
    run: Ints,
    trust: float,
) -> Work[tuple[Floats, Floats]]:
    """The poses of the knots, and the weight of each factor. `used` is brought up to date."""
    closures, scale = np.flatnonzero(run[outline.ties] >= 0), runs.errors.scale
    verdicts = yield from Growth(outline, closures, runs, run[outline.ties[closures]]).decide(
        poses, used, refuted
    )
    used[:], fit = verdicts.used, verdicts.fit
    weight = used.astype(float)
    weight[closures] *= trust
    if trust < 1:
        fit = yield from settle(outline.problem, weight, fit.poses)
    # Least squares has no use for a long tail, and what fits this badly holds nothing up.
    weight[closures] *= outline.problem.chi2(fit.poses)[closures] < TUNING.gate * max(scale, 1.0)

    weights, rest = np.ones(len(run)), np.setdiff1d(np.flatnonzero(run >= 0), outline.ties)
    weights[outline.ties[closures]] = weight[closures]
    weights[rest] = trust * (yield from judge_the_rest(outline, verdicts, runs.errors, edges, rest))
    return fit.poses, weights


def as_given(graph: TeamGraph) -> Decision:
    """Every factor trusted, and the poses where their robots were told to start."""
    poses = np.where(graph.given[:, None, None], graph.declared, np.eye(4))
    none = graph.src[:0]
    weight, frame = np.ones(len(graph.ids)), np.full(len(poses), gauge.GIVEN_FRAME)
    fate = np.full(len(weight), Fate.KEPT)
    return Decision(graph, weight, fate, poses, frame, none, none, False)


def overruled(decision: Decision, kept: Bools) -> Decision | None:
    """With other verdicts on the graph's ties. None if they would change its frames."""
    graph, weight = decision.graph, decision.weight.copy()
    ties, anew = graph.ties, kept & (decision.weight[graph.ties] == 0)
    weight[ties] *= kept
    weight[ties[anew]] = np.where(graph.factors.kind[ties[anew]] == Kind.CLOSURE, decision.trust, 1)
    if not np.array_equal(part := graph.parts(weight > 0), graph.parts(decision.weight > 0)):
        return None
    return replace(decision, weight=weight, fate=_fates(graph, weight > 0, part))


def _fates(graph: TeamGraph, kept: Bools, part: Ints) -> Ints:
    together = part[graph.src] == part[graph.dst]
    return np.select([kept, together], [Fate.KEPT, Fate.REJECTED], Fate.WAITING)
