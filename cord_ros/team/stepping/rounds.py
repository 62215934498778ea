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
from cord_ros.graph.problem import Linearisation
from cord_ros.solver.coarse import Stiffness
from cord_ros.team.mapping.local_map import LocalMap
from cord_ros.team.mapping.noise_scale import Noise, pooled
from cord_ros.team.radio.link import PATIENCE, Link
from cord_ros.team.stepping import undo
from cord_ros.team.stepping.board import ROUND_STEPS, Abandoned, Board, oversized
from cord_ros.team.stepping.coarse_level import CoarseLevel
from cord_ros.team.stepping.descent import Effort
from cord_ros.team.stepping.reporter import Reporter
from cord_ros.team.stepping.summary import Summary

_COARSE_GAIN = 0.8  # the two steps in between have already done part of the correction's work
_LEAST_GAIN, _MOST_GAIN = 1 / 16, 1.45
_POSES_A_KNOT = 40
_CRAWL = 0.6  # of the last round's fall in cost
_RINGING = 0.1  # a round that gains less of what its first step promised has swung across
_HOMING, _HOMING_ROUNDS = 1e-5, 32  # the frame is put back near convergence, and this often
_TOLERANCE = 1e-6  # predicted fall in cost, as a share of the cost
_STILL = 1e-6  # m and rad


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
        self.gain = 1.0
        self._change = 0.0
        self._promised = (0, 0.0)  # a round, and the fall in cost that it should report
        self.reporter = Reporter(local, self.coarse)
        self.ties: undo.Ties | None = None
        self.version = 0  # of the round under way or last completed; 0 once it is dropped
        self.partners: list[Link] = []
        self._local = local
        self._own: Summary | None = None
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
        self.version, self.partners = step + 1, links
        self._own, stiffness = self.reporter.report(self.version, links, poses, at, effort)
        self._own.head["gain"] = self.gain
        self._own.head["busy"] |= busy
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
        if 1 < self.coarse.team_size < len(summaries):
            self._local.judge.retry()
        self.coarse.team_size = len(summaries)
        cost, comparable = float(heads["cost"].sum()), not heads["disturbed"].any()
        change = float(heads["change"].sum())
        promised = self._promised[1] if self._promised[0] == self.version else 0.0
        self._promised = (self.version + ROUND_STEPS, float(heads["decrement"].sum()))
        overshot = comparable and change + _RINGING * promised > 1e-9 * cost + 1e-12
        self._adapt(float(heads["gain"].min()), change if comparable else 0.0, overshot)

        rescaled = self._rescale(heads)

        ties = undo.Ties(by_robot)
        if self.ties is None or ties.edges != self.ties.edges:
            self.ties = ties
        if (move := self.ties.move(by_robot)) is not None:
            if move.proposer[0] == self._local.track.robot:
                self.reporter.rivals.note_try(self._local.graph, move.proposer[1])
            return Outcome(complete=True, move=move)

        correction = (
            self.coarse.correction(summaries, shares, _COARSE_GAIN * min(self.gain, 1.0))
            if shares
            else None
        )
        twists, decrement = correction or (None, 0.0)
        calm = not crowded and not rescaled and _calm(heads, decrement)
        close = heads["decrement"].sum() + decrement <= _HOMING * cost
        due = close or calm or self.version // ROUND_STEPS % _HOMING_ROUNDS == _HOMING_ROUNDS - 1
        homing = self.coarse.homing(summaries) if due and twists is not None else []
        return Outcome(True, calm, overshot, twists, homing)

    def _rescale(self, heads: Records) -> bool:
        """Agree on the noise. True if that is news to any robot."""
        scales, tails = heads["scale_in_use"], heads["tail_in_use"]
        misfit = float(heads["misfit"].sum())
        self._local.noise = noise = Noise.within_limits(scales[0], tails.max()).revised(
            pooled(heads[["scale", "loops"]].tolist()),
            misfit,
            float(heads["cost"].sum()) - misfit,
            int(heads["kept"].sum()),
        )
        return bool(((scales != np.float32(noise.scale)) | (tails != np.float32(noise.tail))).any())

    def _adapt(self, gain: float, change: float, overshot: bool) -> None:
        """Halve the gain after an overshoot. Above 1, it adds momentum for a slow, steady fall."""
        crawling = change < _CRAWL * self._change < 0
        if overshot:
            gain = 0.5 * gain if gain <= 1 else 1.0
        elif gain < 1:
            gain = min(1.5 * gain, 1.0)
        elif crawling:
            gain += 0.1
        # With dense knots, more momentum only rings.
        sparsity = self._local.graph.own / max(self.coarse.knots, 1) / _POSES_A_KNOT
        most = min(max(sparsity, 1.0), _MOST_GAIN) if self.partners else 1.0
        self.gain, self._change = min(max(gain, _LEAST_GAIN), most), change


def _calm(heads: Records, coarse_decrement: float) -> bool:
    small = heads["decrement"].sum() + coarse_decrement <= _TOLERANCE * heads["cost"].sum()
    return bool(not heads["busy"].any() and (small or heads["motion"].max() < _STILL))
