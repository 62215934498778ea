"""New constraints, one at a time: each passes the gate and moves the map, or awaits a review."""

from __future__ import annotations

import numpy as np

from cord_ros.agent.review import Review
from cord_ros.agent.schedule import Schedule
from cord_ros.agent.uncertainty import Uncertainty
from cord_ros.agent.weighing import weigh_observations
from cord_ros.dynamics.cord import Cord
from cord_ros.dynamics.impulse import Impulse
from cord_ros.factors.kinds import ABSOLUTE, DOUBTED, OBSERVED, Kind
from cord_ros.inputs.corrections import Correction
from cord_ros.interface.views import Verdict
from cord_ros.outliers import gate
from cord_ros.settings import Settings
from cord_ros.store import gauge
from cord_ros.support.arrays import Ints
from cord_ros.support.work import Work, judging
from cord_ros.tuning import TUNING


class Admission:
    def __init__(self, schedule: Schedule, uncertainty: Uncertainty, settings: Settings) -> None:
        self._schedule, self._uncertainty, self._settings = schedule, uncertainty, settings

    def run(self, cord: Cord, review: Review, news: tuple[int, int]) -> Work[Ints]:
        """`news`: the revisions of the store between which they came. Returns those tested."""
        state, schedule = cord.state, self._schedule
        constraints, store = state.graph.constraints, state.graph.store
        new = np.flatnonzero(~constraints.tested & ~OBSERVED[constraints.kind])
        constraints.tested[new] = True
        if observed := not constraints.tested.all():
            schedule.note_observations()
            yield from weigh_observations(cord, review.outcome.observed.scale)
        # Only a review joins two frames.
        others = np.where(
            ABSOLUTE[constraints.kind[new]], gauge.WORLD_FRAME, state.frames(constraints.src[new])
        )
        tested, moved = (
            new[state.frames(constraints.dst[new]) == others][-TUNING.most_gated :],
            False,
        )
        for constraint in tested.tolist():
            moved |= yield from self._test(cord, review, constraint)
        sure = (constraints.verdict[new] != Verdict.WAITING).all() and not (
            state.graph.stranded or observed
        )
        slight = schedule.postponed + len(new) <= TUNING.slight_news * len(constraints)
        if sure and slight and store.reshaped <= news[0] == schedule.covered < news[1]:
            schedule.postpone(len(new), news[1], moved)
        return tested

    def _test(self, cord: Cord, review: Review, constraint: int) -> Work[bool]:
        """Returns whether it did more than confirm the map."""
        coarse, graph, constraints = cord.coarse, cord.state.graph, cord.state.graph.constraints
        (author,) = graph.store.authors(graph.packed(np.array([constraint]))).tolist()
        source = review.outcome.source(author)
        if (mass := coarse.mass) and mass.effort < self._schedule.slice and cord.state.overgrown():
            coarse.mass = None if self._schedule.affords_mass(mass.effort) else mass
        mass = yield from coarse.prepared()
        impulse, settings = Impulse(cord.state, mass, constraint), self._settings
        trusted = constraints.name[constraint] in graph.store.corrections.under(Correction.TRUST)
        verdict, weight = Verdict.KEPT, 1.0
        if DOUBTED[constraints.kind[constraint]] and settings.robust and not trusted:
            expected = impulse.relative, impulse.covariance
            verdict = gate.verdict(impulse.factor, *expected, source, settings)
            weight = source.weight if constraints.kind[constraint] == Kind.CLOSURE else 1.0
        constraints.verdict[constraint] = verdict
        if verdict == Verdict.KEPT:
            self._uncertainty.bound(
                cord.state, mass, constraint, source.excess, cord.separators.trajectory
            )
        yield 2 * (judging(1) + mass.work)
        if verdict == Verdict.KEPT:
            constraints.weight[constraint] = weight
            yield from cord.strike(impulse, weight)
        return not gate.confirms(impulse.factor, impulse.relative, source.scale, settings)
