"""The default method: CORD from the outline's map, paced so that a bad link only costs time.

A session begins with each decision. A robot alone settles its own poses among the ghosts as the
outline has them. With partners, each step has two halves. All send their poses and velocities, and
measure the forces there. All then send those forces' share on the slow modes, and move. Nobody goes
on before it has heard the others, so the team takes the same steps over any link.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.agent.track import Track
from cord_ros.arrays import Floats
from cord_ros.dynamics.boundary import snapped
from cord_ros.dynamics.descent import Descent
from cord_ros.dynamics.local_graph import NOBODY, LocalGraph
from cord_ros.dynamics.neighbours import Neighbour, Neighbours
from cord_ros.dynamics.slow_modes import SlowModes
from cord_ros.dynamics.summary import Summary
from cord_ros.factors.keys import robot_of
from cord_ros.outliers.review import Decision
from cord_ros.settings import Settings
from cord_ros.solver.integrator import retract
from cord_ros.tuning import TUNING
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
        self._share = np.where(graph.peer == NOBODY, 1.0, 0.5) * graph.weight
        # Forces are taken one coast ahead of the estimate, as in Nesterov's method.
        self._estimate = self._ahead = decision.poses[graph.rows]
        self._velocity = np.zeros((graph.own, 6))
        self._age, self._gain = 0, 1.0  # steps since the team last swung across; of the slow modes
        self._decrement, self._team_cost = 0.0, np.inf
        self._summary = Summary(session, 0)
        self._rests_with: set[Neighbour] | None = None if graph.weight.size else set()

    def kinetic_energy(self) -> float:
        return self._descent.kinetic_energy(self._velocity)

    def at_rest(self, partners: Partners) -> bool:
        """Whether nothing is left to gain with these partners."""
        return self._rests_with is not None and all(
            n in self._rests_with and not (self._settings.quiet and self._step_of(n) > self.step)
            for _, n in partners
        )

    def work(self, partners: Partners, complete: bool) -> Work[None] | None:
        """The next half of a step, if it is due. `complete`: all in the map are partners."""
        self.waiting_for = []
        if not self._graph.weight.size or (self._settings.quiet and self.at_rest(partners)):
            return None
        if not partners:
            return self._alone()
        if (furthest := max(self._step_of(n) for _, n in partners)) > self.step + 1:
            self._halt(furthest)
        elif self.step == 0 or (self._settings.quiet and self._rests_with is not None):
            self._rests_with = None
            return self._advance(self._ahead, partners)
        measured, moment = self._summary.step == self.step, (self._session, self.step)
        self.waiting_for = [
            f"{'forces' if measured else 'poses'} from robot {n.peer.robot}"
            for _, n in partners
            if (moment not in n.summaries if measured else self._step_of(n) < self.step)
        ]
        if self.waiting_for:
            return None
        return self._move(partners) if measured else self._measure(partners, complete)

    def post(self, partners: Partners) -> None:
        if self.step:
            moment = self._session, self.step
            self._neighbours.post(self._graph, partners, moment, self._estimate, self._ahead)

    def _step_of(self, neighbour: Neighbour) -> int:
        return neighbour.ghosts.step if neighbour.ghosts.frame == self._session else -1

    def _publish(self, summary: Summary) -> None:
        self._summary = summary
        self._neighbours.publish(summary)

    def _go_to(self, step: int) -> None:
        """Partners that are a step behind are owed a summary of theirs."""
        self.step = step
        if self._summary.step < step - 1:
            self._publish(Summary(self._session, step - 1, decrement=np.inf))

    def _halt(self, step: int) -> None:
        """Go to a later step, at rest."""
        self._ahead, self._age, self._team_cost, self._rests_with = self._estimate, 0, np.inf, None
        self._go_to(step)

    def _alone(self) -> Work[None]:
        """With every ghost still, a step from rest is Gauss-Newton's."""
        self._age, step = 0, self.step
        yield from self._advance(self._estimate, [])
        self._halt(self.step if step else 0)  # at step 0, partners take no poses of it for true
        self._track.forget()
        chi2 = self.cost / self._graph.problem.cost.scale
        if self._decrement <= _tolerance(chi2):
            self._rests_with, self._descent = set(), Descent(self._graph)  # a mass is large

    def _measure(self, partners: Partners, complete: bool) -> Work[None]:
        graph, estimate, ahead = self._graph, self._estimate.copy(), self._ahead.copy()
        if complete and self._modes is None:
            self._modes = SlowModes(self._decision, graph, self._settings)
            yield self._modes.cost
        for trajectory, neighbour in partners:
            if rows := graph.ghost_rows.get(trajectory):
                # A ghost's velocity, run backwards, gives the estimate that it coasted from.
                for poses, back in ((ahead, 0), (estimate, 1)):
                    step = neighbour.ghosts.step - back
                    ghosts, frames = neighbour.ghosts.at(graph.indices[rows], step, 0)
                    poses[rows][frames == self._session] = ghosts[frames == self._session]
        self._estimate, self._ahead = estimate, ahead
        at = graph.problem.linearise(ahead)
        summary = Summary(
            self._session, self.step, 0, float(self._share @ at.chi2), self._decrement
        )
        if complete and (modes := self._modes):
            forces = modes.forces(ahead, graph.problem.gradient(at, graph.weight))
            summary = replace(
                summary, layout=modes.layout, forces=forces, shifts=modes.shifts(ahead)
            )
        self._publish(summary)
        yield 400 + 0.6 * len(graph.weight)

    def _move(self, partners: Partners) -> Work[None]:
        by_trajectory = {t: n.summaries[self._session, self.step] for t, n in partners}
        by_trajectory[int(robot_of(self._graph.keys[0]))] = self._summary
        summaries = [by_trajectory[trajectory] for trajectory in sorted(by_trajectory)]
        cost, left = (sum(getattr(s, name) for s in summaries) for name in ("cost", "decrement"))
        poses, modes, swung = self._ahead, self._modes, cost > self._team_cost + _tolerance(cost)
        # A swing that momentum cannot explain is the slow modes'.
        self._gain = min(self._gain * (1.2 if not swung else 0.5 if self._age <= 3 else 1.0), 1.0)
        self._team_cost = cost
        if swung:
            poses, left, self._age = self._estimate, np.inf, 0
        elif modes and all(s.layout == modes.layout for s in summaries):
            twists, decrement = yield from modes.correction(poses, summaries)
            poses, left = retract(poses, self._gain * twists), left + decrement
            self._velocity += self._gain * twists[: self._graph.own] / (1 + self._momentum)
        self._rests_with = {n for _, n in partners} if left <= _tolerance(cost) else None
        if self._rests_with is None or not self._settings.quiet:
            yield from self._advance(poses, partners)
        else:
            self._estimate, self._age, self._descent = self._ahead, 0, Descent(self._graph)
            self._track.adopt(
                self._graph.indices[: self._graph.own], self._ahead[: self._graph.own]
            )

    @property
    def _momentum(self) -> float:
        """The share of the velocity that a step keeps: damping falls as 3 / t, as in the paper."""
        return min(max(self._age - 1, 0) / (self._age + 2), TUNING.most_momentum)

    def _advance(self, poses: Floats, partners: Partners) -> Work[None]:
        graph, own, ghosts = self._graph, poses[: self._graph.own], poses[self._graph.own :]
        at, shared = graph.problem.linearise(poses), graph.with_any(t for t, _ in partners)
        kick, self._velocity, self._decrement = yield from self._descent.step(
            poses, at, self._momentum * self._velocity, shared
        )
        self._age = self._age + 1
        self._go_to(self.step + 1)
        self._estimate = np.concatenate([retract(own, kick), ghosts])
        ahead = retract(self._estimate[: graph.own], self._momentum * self._velocity)
        ahead[graph.boundary] = snapped(ahead[graph.boundary])
        self._ahead = np.concatenate([ahead, ghosts])
        self.cost = graph.problem.cost.scale * float(self._share @ at.chi2)
        self._track.move(self._estimate[: graph.own])


def _tolerance(chi2: float) -> float:
    return TUNING.tolerance * chi2 + 1e-10
