"""Rounds: every third step the team shares summaries, and two steps later all act on them alike.

Each robot works out the same outcome from the same summaries, so none leads. A round that cannot
be completed is dropped, which leaves plain CORD.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cord_ros.arrays import Bools, Floats, Records
from cord_ros.graph.factors import Kind
from cord_ros.graph.problem import Linearisation
from cord_ros.solver.coarse import Stiffness
from cord_ros.team import noise_scale, undo, wire
from cord_ros.team.board import ROUND_STEPS, Abandoned, Board, oversized
from cord_ros.team.coarse_level import CoarseLevel
from cord_ros.team.descent import Effort
from cord_ros.team.link import PATIENCE, Link
from cord_ros.team.local_graph import NOBODY, LocalGraph
from cord_ros.team.local_map import LocalMap
from cord_ros.team.summary import ANCHOR, FORCE, HEAD, TIE, Summary

_COARSE_GAIN = 0.8  # the two steps in between have already done part of the correction's work
_LEAST_GAIN = 1 / 16
_HOMING, _HOMING_ROUNDS = 1e-5, 32  # the frame is put back near convergence, and this often
_TOLERANCE = 1e-6  # predicted fall in cost, as a share of the cost
_RESCALE = 1.3  # smaller changes of the noise scale are ignored
_STILL = 1e-6  # m and rad
_PRIOR_STRENGTH = 1000  # in closures: priors are trusted


@dataclass(frozen=True)
class Outcome:
    complete: bool = False
    calm: bool = False  # nothing is left to gain: for the team if complete, else for this robot
    overshot: bool = False
    twists: Floats | None = None  # the coarse correction, for own poses and ghosts
    homing: Sequence[tuple[Bools, Floats]] = ()  # rigid motions, and the rows they move
    move: undo.Move | None = None


class Rounds:
    def __init__(self, local: LocalMap, faults: Counter[str]) -> None:
        self.board = Board(local.track.robot)
        self.coarse = CoarseLevel(faults)
        self.gain = 1.0  # halves whenever the team's cost rises
        self.cost = 0.0
        self.ties: undo.Ties | None = None
        self.version = 0  # of the round under way or last completed; 0 once it is dropped
        self.partners: list[Link] = []
        self._local = local
        self._own: Summary | None = None
        self._last: tuple[LocalGraph, Floats] | None = None  # what `cost` was taken with
        self._stiffness_version = 0
        self._scale = (1.0, 0)
        self._rivals = undo.Rivals()
        self._progress = (0, 0)  # the board's arrivals, and the tick they last rose

    def drop(self) -> None:
        self.version, self.partners = 0, []

    def begin(
        self,
        step: int,
        links: list[Link],
        poses: Floats,
        at: Linearisation,
        effort: Effort,
        busy: bool,
    ) -> None:
        """Sum up `poses`. An edge between two robots that step together counts at the lower id."""
        local, graph = self._local, self._local.graph
        weight = local.weight() * ~graph.with_any(
            k.robot for k in links if k.robot < graph.track.robot
        )
        disturbed = self._last is None or self._last[0] is not graph
        change = (
            0.0 if self._last is None or disturbed else float(self._last[1] @ at.chi2) - self.cost
        )
        reweighed = self._last is None or disturbed or not np.array_equal(weight, self._last[1])
        disturbed = (
            self._last is None or disturbed or not np.array_equal(weight > 0, self._last[1] > 0)
        )
        self.cost, self._last = float(weight @ at.chi2), (graph, weight)
        if local.robust and (disturbed or abs(change) > 0.1 * self.cost):
            self._scale = noise_scale.estimate(graph)

        gradient, anchors = np.empty(0, FORCE), np.empty(0, ANCHOR)
        stiffness = None
        if links:
            gradient, stiffness = self.coarse.snapshot(graph, links, poses, at, weight)
            anchors = self.coarse.anchors(graph, poses)
            if stiffness is not None:
                self._stiffness_version = step + 1
        robots = [link.robot for link in links]
        votes = (local.kept() & (weight > 0)) * np.where(
            graph.factors.kind == Kind.CLOSURE, 1, _PRIOR_STRENGTH
        )
        held = graph.factors.is_prior | ~graph.with_any([NOBODY, *robots])
        head = wire.table(
            HEAD,
            layout=[self.coarse.layout],
            knots=self.coarse.knots,
            stiffness=self._stiffness_version if links else 0,
            centre=self.coarse.centre,
            cost=self.cost,
            change=change,
            decrement=min(effort.decrement, 1e30),
            motion=effort.motion,
            gain=self.gain,
            scale_in_use=local.scale,
            scale=self._scale[0],
            loops=self._scale[1],
            grounded=votes[held].sum(),
            disturbed=disturbed,
            busy=busy or reweighed,
        )
        ties = np.array(
            [
                (
                    r,
                    self.coarse.layouts[r],
                    votes[on].sum(),
                    votes[on] @ graph.evidence[on] if local.robust else 0,
                )
                for r in robots
                for on in [graph.peer == r]
            ],
            TIE,
        )
        rejected = (
            local.judge.rejected
            & graph.active()
            & graph.with_any(r for r in robots if r > graph.track.robot)
        )
        # Rivals mean little while closures are still on trial.
        rejected &= not local.judge.on_trial.any()
        rivals = self._rivals.find(graph, rejected, local.scale, self.coarse.layout)
        self._own = Summary(head, ties, gradient, anchors, rivals)
        self.version, self.partners = step + 1, links
        self.board.publish(self.version, self._own, stiffness)

    def conclude(self, links: Sequence[Link], now: int) -> Outcome | None:
        """None while summaries are still on their way."""
        try:
            if not self.version:
                raise Abandoned
            if (summaries := self.board.gather(self.version)) is not None:
                crowded = oversized(list(summaries.values()))
                if (shares := [] if crowded else self.board.stiffnesses(summaries)) is not None:
                    self._progress = (-1, now)
                    return self._decide(summaries, shares, crowded)
            self._check_hope(links, now)
        except Abandoned:
            self.drop()
            own, self._own = self._own, None
            return Outcome(calm=own is not None and _calm(own.head, 0.0))
        return None

    def _check_hope(self, links: Sequence[Link], now: int) -> None:
        for link in self.partners:
            passed_by = link.peer.step >= self.version and link.peer.round < self.version
            if link not in links or passed_by:
                raise Abandoned
        if self.board.arrivals != self._progress[0]:
            self._progress = (self.board.arrivals, now)
        slowest = max((max(k.outbox.round_trip, k.peer.interval) for k in self.partners), default=0)
        if now - self._progress[1] > 4 * PATIENCE + 16 * slowest:
            self.board.forget_routes()
            raise Abandoned

    def _decide(
        self, by_robot: dict[int, Summary], shares: list[Stiffness], crowded: bool
    ) -> Outcome:
        summaries = list(by_robot.values())
        heads = np.concatenate([summary.head for summary in summaries])
        self.coarse.team_size = len(summaries)
        overshot = (
            not heads["disturbed"].any()
            and heads["change"].sum() > 1e-9 * heads["cost"].sum() + 1e-12
        )
        self.gain = float(
            np.clip(heads["gain"].min() * (0.5 if overshot else 1.5), _LEAST_GAIN, 1.0)
        )

        scale = noise_scale.pooled(heads[["scale", "loops"]].tolist())
        in_use = float(np.clip(heads["scale_in_use"][0], *noise_scale.LIMITS))
        self._local.scale = in_use if 1 / _RESCALE < scale / in_use < _RESCALE else scale
        rescaled = (heads["scale_in_use"] != np.float32(self._local.scale)).any()

        ties = undo.Ties(by_robot)
        if self.ties is None or ties.edges != self.ties.edges:
            self.ties = ties
        if (move := self.ties.move(by_robot)) is not None:
            if move.proposer[0] == self._local.track.robot:
                self._rivals.note_try(self._local.graph, move.proposer[1])
            return Outcome(complete=True, move=move)

        correction = (
            self.coarse.correction(summaries, shares, _COARSE_GAIN * self.gain) if shares else None
        )
        twists, decrement = correction or (None, 0.0)
        calm = not crowded and not rescaled and _calm(heads, decrement)
        close = heads["decrement"].sum() + decrement <= _HOMING * heads["cost"].sum()
        due = close or calm or self.version // ROUND_STEPS % _HOMING_ROUNDS == _HOMING_ROUNDS - 1
        homing = self.coarse.homing(summaries) if due and twists is not None else []
        return Outcome(True, calm, bool(overshot), twists, homing)


def _calm(heads: Records, coarse_decrement: float) -> bool:
    small = heads["decrement"].sum() + coarse_decrement <= _TOLERANCE * heads["cost"].sum()
    return bool(not heads["busy"].any() and (small or heads["motion"].max() < _STILL))
