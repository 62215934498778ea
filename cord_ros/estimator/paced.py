"""The default method: CORD from the outline's map, paced so that a bad link only costs time.

A session begins with each decision. The robot first settles its own poses among the ghosts as the
outline has them. When it trades, it takes step k once it has each partner's poses for step k. A
partner is then at most one step ahead, and its velocity undoes that step exactly, so the team
follows the synchronous iterates over any link.
"""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Floats, Records
from cord_ros.estimator.decide import Decision
from cord_ros.estimator.descent import Descent
from cord_ros.estimator.local_graph import NOBODY, LocalGraph
from cord_ros.estimator.neighbours import Neighbour, Neighbours
from cord_ros.estimator.slow_modes import SlowModes, as_forces, slow_modes
from cord_ros.estimator.summary import Summary
from cord_ros.estimator.track import Track
from cord_ros.estimator.tuning import TUNING
from cord_ros.graph.problem import Linearisation, Problem
from cord_ros.settings import Settings
from cord_ros.solver.integrator import retract
from cord_ros.work import Work

Partners = list[tuple[int, Neighbour]]  # each with its trajectory


class Paced:
    def __init__(
        self,
        decision: Decision,
        graph: LocalGraph,
        session: int,
        track: Track,
        neighbours: Neighbours,
        settings: Settings,
    ) -> None:
        self.step, self.cost = 0, 0.0
        self.waiting_for: list[str] = []
        self._decision, self._graph, self._session = decision, graph, session
        self._track, self._neighbours, self._settings = track, neighbours, settings
        self._descent = Descent(graph)
        self._modes: SlowModes | None = None
        self._poses = decision.poses[graph.rows]  # where forces are taken: one coast ahead
        self._before = self._poses
        self._velocity = np.zeros((graph.own, 6))
        self._momentum, self._age, self._gain = 0.0, 0, 1.0
        self._team_cost = np.inf
        self._calm = 0
        self._settled = not graph.weight.size
        self._traded_with: set[Neighbour] = set()
        self._summary = Summary(session, 0)
        self._share = np.where(graph.peer == NOBODY, 1.0, 0.5) * graph.weight

    def kinetic_energy(self) -> float:
        return self._descent.kinetic_energy(self._velocity)

    def at_rest(self, partners: Partners) -> bool:
        """Whether nothing is left to gain with these partners."""
        if not partners:
            return self._settled
        met = self._traded_with.issuperset(neighbour for _, neighbour in partners)
        ahead = any(self._step_of(neighbour) > self.step for _, neighbour in partners)
        return met and self._calm >= TUNING.calm_steps and not (ahead and self._settings.quiet)

    def _step_of(self, neighbour: Neighbour) -> int:
        return neighbour.ghosts.step if neighbour.ghosts.frame == self._session else -1

    def work(self, partners: Partners, complete: bool) -> Work[None] | None:
        """The next step, if one is due. `complete`: the partners are all that share the map."""
        self.waiting_for = []
        if self._settings.quiet and self.at_rest(partners):
            return None
        if not partners:
            return self._alone() if self._graph.weight.size else None
        if not self._traded_with.issuperset(neighbour for _, neighbour in partners):
            self._calm = 0
        if (ahead := max(self._step_of(neighbour) for _, neighbour in partners)) > self.step + 1:
            self._halt(ahead)
        elif self.step == 0:  # all know where the others start
            return self._advance(self._poses, partners, complete)
        # Partners a step behind wait for a summary even of a step that this robot skipped.
        for skipped in range(max(self._summary.step + 1, self.step - 1), self.step + 1):
            self._publish(Summary(self._session, skipped))
        self.waiting_for = [
            f"poses from robot {neighbour.peer.robot}"
            for _, neighbour in partners
            if self._step_of(neighbour) < self.step
            or (self._session, self.step) not in neighbour.summaries
        ]
        return None if self.waiting_for else self._together(partners, complete)

    def post(self, partners: Partners) -> None:
        if self.step and self._summary.step == self.step:
            moment = self._session, self.step
            self._neighbours.post(self._graph, partners, moment, self._before, self._poses)

    def _publish(self, summary: Summary) -> None:
        self._summary = summary
        self._neighbours.publish(summary)

    def _halt(self, step: int) -> None:
        self.step, self._before, self._calm = step, self._poses, 0
        self._momentum, self._age, self._team_cost = 0.0, 0, np.inf

    def _alone(self) -> Work[None]:
        """A Gauss-Newton step: with every ghost still, no momentum is needed."""
        self._halt(self.step)
        graph, poses = self._graph, self._poses
        at = graph.problem.linearise(poses)
        kick, _, decrement = yield from self._descent.step(
            poses, at, np.zeros_like(self._velocity), np.zeros(len(graph.weight), bool)
        )
        self._move(poses, at, kick, np.zeros_like(kick))
        self._age, self._before = 0, self._poses
        self._settled = not kick.any() or decrement <= _tolerance(2 * self.cost)
        self.step += self.step > 0  # partners who come back must not take these for the old poses

    def _together(self, partners: Partners, complete: bool) -> Work[None]:
        graph, poses = self._graph, self._poses.copy()
        for trajectory, neighbour in partners:
            if rows := graph.ghost_rows.get(trajectory):
                ghosts, frames = neighbour.ghosts.at(graph.indices[rows], self.step, 0)
                poses[rows][frames == self._session] = ghosts[frames == self._session]
        by_trajectory = {t: n.summaries[self._session, self.step] for t, n in partners}
        by_trajectory[int(graph.keys[0] >> 32)] = self._summary
        summaries = [by_trajectory[trajectory] for trajectory in sorted(by_trajectory)]
        cost, left = (sum(getattr(s, name) for s in summaries) for name in ("cost", "decrement"))
        if cost > self._team_cost * (1 + 1e-9) + 1e-12:  # it has swung across: damp it hard
            self._age, self._gain = 0, self._gain * (1.0 if self._momentum else 0.5)
        else:
            self._gain = min(1.2 * self._gain, 1.0)
        self._team_cost = cost or np.inf
        if complete and self._modes and all(s.layout == self._modes.layout for s in summaries):
            twists, decrement = self._modes.correction(poses, [s.forces for s in summaries])
            poses, left = retract(poses, self._gain * twists), left + decrement
            self._velocity += self._gain * twists[: graph.own] / (1 + self._momentum)
        known = all(s.cost or s.decrement or s.layout for s in summaries) or not cost
        self._calm = self._calm + 1 if known and left <= _tolerance(cost) else 0
        self._traded_with = {neighbour for _, neighbour in partners} | (
            self._traded_with if self._calm else set()
        )
        yield from self._advance(poses, partners, complete)

    def _advance(self, poses: Floats, partners: Partners, complete: bool) -> Work[None]:
        graph = self._graph
        if complete and self._modes is None:
            self._modes = yield from slow_modes(self._decision, graph, self._settings.outline_poses)
        at = graph.problem.linearise(poses)
        # Damping falls as 3 / t, as in the paper, from the last time that the team swung across.
        coasting = self._velocity * (self._momentum if self._age else 0.0)
        shared = graph.with_any(trajectory for trajectory, _ in partners)
        kick, velocity, decrement = yield from self._descent.step(poses, at, coasting, shared)
        common = complete and (self.step > 0 or (poses is self._before and not self._settled))
        self._before = self._poses
        self._age = self._age + 1 if velocity.any() else 0
        self._move(poses, at, kick, velocity)
        self.step, self._settled = self.step + 1, self._calm >= TUNING.calm_steps
        summary = Summary(self._session, self.step, 0, float(self._share @ at.chi2), decrement)
        if common and self._modes:
            forces = self._forces(self._modes, poses, at)
            summary = Summary(**{**vars(summary), "layout": self._modes.layout, "forces": forces})
        self._publish(summary)
        yield 300 + 1.0 * len(graph.weight)

    def _move(self, poses: Floats, at: Linearisation, kick: Floats, velocity: Floats) -> None:
        graph, own = self._graph, poses[: self._graph.own]
        self._momentum = min(max(self._age - 1, 0) / (self._age + 2), TUNING.most_momentum)
        # Forces are next taken one coast ahead of the estimate, as in Nesterov's method.
        ahead = retract(own, kick + self._momentum * velocity)
        self._poses, self._velocity = np.concatenate([ahead, poses[graph.own :]]), velocity
        self.cost = graph.problem.cost.scale * float(self._share @ at.chi2)
        self._track.move(retract(own, kick) if self._momentum else ahead)

    def _forces(self, modes: SlowModes, before: Floats, at: Linearisation) -> Records:
        """This robot's share of the forces on the clusters, once all have taken this step.

        The ends of a shared edge each add what their own step changes. To first order, those and
        the force before the step sum to the force after it.
        """
        graph, own = self._graph, self._graph.problem
        every = Problem(own.src, own.dst, own.cost, len(before))
        after = every.gradient(every.linearise(self._poses), graph.weight)
        twice = every.gradient(at, graph.weight - self._share)
        return as_forces(modes.restrict(self._poses, after) - modes.restrict(before, twice))


def _tolerance(chi2: float) -> float:
    return TUNING.tolerance * chi2 + 1e-10
