"""Writes a robot's summary for a round."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Bools, Floats, Records, table
from cord_ros.graph.factors import Kind
from cord_ros.graph.problem import Linearisation
from cord_ros.solver.coarse import Stiffness
from cord_ros.team.mapping import noise_scale
from cord_ros.team.mapping.local_graph import NOBODY, LocalGraph
from cord_ros.team.mapping.local_map import LocalMap
from cord_ros.team.radio.link import Link
from cord_ros.team.stepping import undo
from cord_ros.team.stepping.coarse_level import CoarseLevel
from cord_ros.team.stepping.descent import Effort
from cord_ros.team.stepping.summary import ANCHOR, FORCE, HEAD, TIE, Summary

_PRIOR_STRENGTH = 1000  # in closures: priors and odometry are trusted


class Reporter:
    """An edge between two robots that step together is answered for by the lower id."""

    def __init__(self, local: LocalMap, coarse: CoarseLevel) -> None:
        self.cost = 0.0
        self.rivals = undo.Rivals()
        self._local, self._coarse = local, coarse
        self._graph: LocalGraph | None = None  # what `cost` was taken with
        self._weight: Floats = np.empty(0)
        self._stiffness_version = 0
        self._scale = (1.0, 0)

    def report(
        self, version: int, links: list[Link], poses: Floats, at: Linearisation, effort: Effort
    ) -> tuple[Summary, Stiffness | None]:
        """Sum up `poses`. The stiffness is None while the last one still serves."""
        local, graph, coarse = self._local, self._local.graph, self._coarse
        robots = [link.robot for link in links]
        weight = local.weight() * ~graph.with_any(r for r in robots if r < graph.track.robot)
        gradient, anchors, stiffness = np.empty(0, FORCE), np.empty(0, ANCHOR), None
        if links:
            gradient, stiffness = coarse.snapshot(graph, links, poses, at, weight)
            anchors = coarse.anchors(graph, poses)
        if stiffness is not None:
            self._stiffness_version = version

        strength = np.where(graph.factors.kind == Kind.CLOSURE, 1, _PRIOR_STRENGTH)
        votes = strength * (local.kept() & (weight > 0))
        head = self._head(weight, at.chi2)
        head["layout"], head["knots"], head["centre"] = coarse.layout, coarse.knots, coarse.centre
        head["stiffness"] = self._stiffness_version if links else 0
        head["decrement"], head["motion"] = min(effort.decrement, 1e30), effort.motion
        head["grounded"] = votes[graph.factors.is_prior | ~graph.with_any([NOBODY, *robots])].sum()
        ties = np.array([self._tie(robot, votes) for robot in robots], TIE)
        judged_here = graph.with_any(r for r in robots if r > graph.track.robot)
        return Summary(head, ties, gradient, anchors, self._rivals(judged_here)), stiffness

    def _head(self, weight: Floats, chi2: Floats) -> Records:
        """The cost, how it has changed, and the noise scale."""
        local, same_graph = self._local, self._graph is self._local.graph
        change = float(self._weight @ chi2) - self.cost if same_graph else 0.0
        disturbed = not (same_graph and np.array_equal(weight > 0, self._weight > 0))
        reweighed = disturbed or not np.array_equal(weight, self._weight)
        self.cost, self._graph, self._weight = float(weight @ chi2), local.graph, weight
        if local.robust and (disturbed or abs(change) > 0.1 * self.cost):
            self._scale = noise_scale.estimate(local.graph)
        return table(
            HEAD,
            cost=[self.cost],
            change=change,
            disturbed=disturbed,
            busy=reweighed,
            scale_in_use=local.noise.scale,
            scale=self._scale[0],
            loops=self._scale[1],
            tail_in_use=local.noise.tail,
            misfit=min(float((weight * local.judge.kept) @ chi2), 1e30),
            kept=np.count_nonzero(weight * local.judge.kept * local.judge.doubtful),
        )

    def _tie(self, robot: int, votes: Floats) -> tuple[int, int, int, float]:
        graph = self._local.graph
        shared = graph.peer == robot
        evidence = float(votes[shared] @ graph.evidence[shared]) if self._local.robust else 0.0
        return robot, self._coarse.layouts[robot], int(votes[shared].sum()), evidence

    def _rivals(self, judged_here: Bools) -> Records:
        local = self._local
        rejected = local.judge.rejected & local.graph.active() & judged_here
        rejected &= not local.judge.on_trial.any()  # until then, rivals mean little
        return self.rivals.find(local.graph, rejected, local.noise.tolerance, self._coarse.layout)
