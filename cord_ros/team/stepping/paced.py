"""The default method: CORD, paced so that delay and loss only ever cost time.

A robot takes step k once it has each live neighbour's poses for step k. A neighbour is then at
most one step ahead, and its velocity undoes that step exactly, so the team follows the synchronous
iterates over any link. Neighbours that stop answering are held still.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.geometry import so3
from cord_ros.graph.keys import robot_of
from cord_ros.graph.problem import Linearisation
from cord_ros.settings import Settings
from cord_ros.solver.integrator import retract
from cord_ros.solver.mass import departure
from cord_ros.team.mapping import noise_scale
from cord_ros.team.mapping.frames import tow_loose_pieces
from cord_ros.team.mapping.local_map import LocalMap
from cord_ros.team.radio.link import Link
from cord_ros.team.radio.radio import Radio
from cord_ros.team.radio.wire import Malformed, Slot, Topic
from cord_ros.team.stepping.board import ROUND_STEPS
from cord_ros.team.stepping.descent import Descent, Effort
from cord_ros.team.stepping.rounds import Outcome, Rounds
from cord_ros.team.stepping.undo import Move
from cord_ros.team.views import LinkState

_MOMENTUM = 0.6
_CALM_TO_SLEEP = 20  # a calm round counts 10 if the whole team's, and 1 if only this robot's
_LARGE_CORRECTION = 0.2  # rad: velocities from before it no longer apply
_NOTICEABLE = 1e-4  # m and rad
_SETTLING_STEPS = 40


class Paced:
    def __init__(
        self, local: LocalMap, radio: Radio, settings: Settings, faults: Counter[str]
    ) -> None:
        self.step = 0
        self.rounds = Rounds(local, faults)
        self.waiting_for: list[str] = []
        self._local, self._radio, self._faults = local, radio, faults
        self._may_sleep = settings.quiet
        self._descent = Descent()
        self._calm = _CALM_TO_SLEEP
        self._live: list[Link] = []
        self._met: set[int] = set()
        self._agreed: dict[int, int] = {}  # by slow neighbour: its edition that changed nothing
        self._reframed = False
        self._progressed = True
        self._motion = 0.0

    @property
    def converged(self) -> bool:
        if self._calm < _CALM_TO_SLEEP or (self._may_sleep and self.active):
            return False
        slow = (link for link in self._radio.links.values() if link.state == LinkState.SLOW)
        return not self._may_sleep or all(map(self._in_agreement, slow))

    def _in_agreement(self, link: Link) -> bool:
        """Over a slow link: it has this robot's last poses, and its own have been taken in."""
        sent = link.outbox.delivered(Slot(Topic.POSES)) and not self._local.needs_poses(
            link, self.step
        )
        return sent and self._agreed.get(link.robot, 0) == link.ghosts.edition.serial

    @property
    def active(self) -> bool:
        restless = self._calm < _CALM_TO_SLEEP or not self._may_sleep or self.step % ROUND_STEPS > 0
        return restless or any(link.ghosts.step > self.step for link in self._live)

    def round_shared_with(self, link: Link) -> int:
        return self.rounds.version if link in self.rounds.partners else 0

    def kinetic_energy(self) -> float:
        return self._descent.kinetic_energy(self._local.graph)

    def tentative(self) -> bool:
        return self.rounds.ties is not None and self.rounds.ties.tentative(self._radio.robot)

    def cost(self) -> float:
        return self._local.graph.problem.cost.scale * self.rounds.reporter.cost

    def accept(self, slot: Slot, version: int, document: bytes) -> None:
        try:
            self.rounds.board.accept(slot, version, document)
        except Malformed:
            self._faults["packet malformed"] += 1

    def restart(self) -> None:
        """The graph is no longer valid, so it cannot wait for the end of the round."""
        self.rounds.drop()
        self._admit()

    def tick(self, busy: bool) -> None:
        """`busy`: closures are still on their way to a neighbour."""
        self._keep_up()
        if (not self.active or not self._local.graph.own) and self._local.due(self._radio.now):
            self.restart()
        self.waiting_for = []
        if self.active:
            self.waiting_for = [
                f"poses from robot {k.robot}" for k in self._live if not k.has_step(self.step)
            ]
            if not self.waiting_for:
                self._advance(busy)
        self._send()

    def _keep_up(self) -> None:
        """Follow changes in who steps with this robot, and in how far they have got."""
        live = [link for _, link in sorted(self._radio.links.items()) if link.live]
        if joined := [link for link in live if link not in self._live]:
            self._calm = 0
            if any(link.robot in self._met for link in joined):
                self._local.judge.retry()
            self._met.update(link.robot for link in joined)
        self._live = live
        ahead = max((link.peer.step for link in live), default=0)
        if ahead > self.step + 1:
            self.step, self._calm = ahead, 0
            self._local.track.halt()
            self.rounds.drop()
            # After a restart, others hold a stiffness numbered above this robot's last one.
            self.rounds.coarse.renew()
        for link in self._radio.links.values():
            if link.state == LinkState.SLOW and link.ghosts.step >= 0:
                self._lean_towards(link)

    def _lean_towards(self, link: Link) -> None:
        """Half-way each round trip: all the way, and two robots would swap places for ever."""
        if self._radio.now % max(link.outbox.round_trip, 4 * ROUND_STEPS) == 0:
            graph = self._local.graph
            before = graph.ghosts.copy()
            reframed = self._local.listen(link, link.ghosts.step, 0, share=0.5)
            self._reframed |= reframed
            if reframed or max(departure(before, graph.ghosts)) > _NOTICEABLE:
                self._calm = 0
            else:
                self._agreed[link.robot] = link.ghosts.edition.serial

    def _advance(self, busy: bool) -> None:
        phase, outcome = self.step % ROUND_STEPS, None
        if (
            phase == ROUND_STEPS - 1
            and (outcome := self.rounds.conclude(self._live, self._radio.now)) is None
        ):
            self.waiting_for = ["the team's summaries"]
            return
        for link in self._live:
            self._reframed |= self._local.listen(link, self.step, 0)
        if phase == 0:
            self._open_round(busy)
        else:
            self._local.obey(self._radio.links.values())
            self._move(self._local.graph.poses(), outcome)
        self.step += 1
        if self.step % ROUND_STEPS == 0:
            tow_loose_pieces(self._local.graph)
            if self._local.due(self._radio.now):
                self._admit()
            elif self._live:
                self.rounds.coarse.refresh_basis(self._local.graph)

    def _open_round(self, busy: bool) -> None:
        local, graph, links = self._local, self._local.graph, self._radio.links.values()
        merged = local.align(links)
        if merged or self._reframed:
            self._descent.forget()
        poses = graph.poses()
        at = graph.problem.linearise(poses)
        local.weigh(at.chi2, links, self._progressed)
        local.aligner.age(graph, local.kept(), self._radio.now)
        effort = self._descend(poses, at)
        busy |= (
            local.behind or local.aligner.hesitating or self._reframed or local.deliberating(links)
        )
        effort = Effort(effort.decrement, max(effort.motion, self._motion))
        self._reframed, self._motion = False, 0.0
        if merged:  # the basis that the neighbours hold is for the frames before
            self._calm = 0
            self.rounds.drop()
        else:
            self.rounds.begin(self.step, self._live, poses, at, effort, busy)

    def _move(self, poses: Floats, outcome: Outcome | None) -> None:
        graph, track = self._local.graph, self._local.track
        if outcome is not None:
            self._progressed = outcome.complete
            self._calm = self._calm + (10 if outcome.complete else 1) if outcome.calm else 0
            if outcome.move is not None:
                self._undo(outcome.move, poses)
                return
            if outcome.overshot:
                track.lead = 0.0
                self.rounds.coarse.distrust()
            if outcome.twists is not None:
                poses = retract(poses, outcome.twists)
                self._motion = float(np.abs(outcome.twists).max(initial=0.0))
                if so3.norm(outcome.twists[:, :3]).max(initial=0.0) > _LARGE_CORRECTION:
                    track.lead = 0.0
            for rows, motion in outcome.homing:
                poses[rows] = motion @ poses[rows]
        self._descend(poses, graph.problem.linearise(poses))

    def _undo(self, move: Move, poses: Floats) -> None:
        graph, track = self._local.graph, self._local.track
        rows = np.isin(robot_of(graph.keys), move.robots) & (graph.frames()[:-1] == move.frame)
        poses[rows] = move.motion @ poses[rows]
        graph.ghosts = poses[graph.own :]
        track.advance(poses[: graph.own], 0 * track.velocity, 0.0)
        self._local.judge.reopen()
        self._descent.forget()

    def _descend(self, poses: Floats, at: Linearisation) -> Effort:
        graph, weight = self._local.graph, self._local.weight()
        if not weight.any():
            graph.track.halt()
            return Effort(0.0, 0.0)
        shared = graph.with_any(link.robot for link in self._live)
        momentum = _MOMENTUM * self.rounds.gain if weight[shared].any() else 0.0
        return self._descent.step(graph, poses, at, weight, shared, momentum)

    def _admit(self) -> None:
        if self._local.rebuild(self._radio.now):
            self._settle()
        self._calm = 0

    def _settle(self) -> None:
        """Solve a new track by itself first, so that it meets the others in good shape."""
        local, graph = self._local, self._local.graph
        if local.robust:
            local.noise = noise_scale.Noise(noise_scale.pooled([noise_scale.estimate(graph)]))
        local.align([])
        for _ in range(_SETTLING_STEPS):
            poses, before = graph.poses(), local.judge.weight
            at = graph.problem.linearise(poses)
            local.weigh(at.chi2, [], True)
            effort = self._descend(poses, at)
            steady = np.array_equal(before, local.judge.weight) and not local.judge.on_trial.any()
            if steady and effort.decrement <= 1e-3 * float(local.weight() @ at.chi2) + 1e-9:
                break
        graph.track.halt()

    def _send(self) -> None:
        local, coarse = self._local, self.rounds.coarse
        if links := [k for k in self._radio.links.values() if local.needs_poses(k, self.step)]:
            for link in links:
                link.post_if_changed(Topic.BASIS, coarse.basis_for(local.graph, link.robot))
            local.post_poses(links, self.step)
        self.rounds.board.relay(self._live, self.step)
