"""New ties, one at a time: each passes the gate and strikes the map, or else waits for a review."""

from __future__ import annotations

import numpy as np

from cord_ros.agent.review import Review
from cord_ros.agent.schedule import Schedule
from cord_ros.agent.screen import weigh_observations
from cord_ros.agent.uncertainty import Uncertainty
from cord_ros.dynamics.cord import Cord
from cord_ros.dynamics.impulse import Impulse
from cord_ros.factors.kinds import ABSOLUTE, DOUBTED, OBSERVED, Kind
from cord_ros.inputs.corrections import Correction
from cord_ros.interface.views import Fate
from cord_ros.outliers import gate
from cord_ros.settings import Settings
from cord_ros.store import gauge
from cord_ros.support.arrays import Ints
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING


class Admission:
    def __init__(self, schedule: Schedule, uncertainty: Uncertainty, settings: Settings) -> None:
        self._schedule, self._uncertainty, self._settings = schedule, uncertainty, settings

    def run(self, cord: Cord, review: Review, news: tuple[int, int]) -> Work[Ints]:
        """`news`: the revisions of the holdings between which they came. Returns those tested."""
        state, schedule = cord.state, self._schedule
        ties, holdings = state.graph.ties, state.graph.holdings
        new = np.flatnonzero(~ties.tested & ~OBSERVED[ties.kind])
        ties.tested[new] = True
        if observed := not ties.tested.all():
            schedule.note_observations()
            yield from weigh_observations(cord, review.decision.observed.scale)
        # Only a review joins two frames.
        others = np.where(ABSOLUTE[ties.kind[new]], gauge.WORLD_FRAME, state.frames(ties.src[new]))
        tested, moved = new[state.frames(ties.dst[new]) == others][-TUNING.most_gated :], False
        for tie in tested.tolist():
            moved |= yield from self._test(cord, review, tie)
        sure = (ties.fate[new] != Fate.WAITING).all() and not (state.graph.stranded or observed)
        slight = schedule.postponed + len(new) <= TUNING.slight_news * len(ties)
        if sure and slight and holdings.reshaped <= news[0] == schedule.covered < news[1]:
            schedule.postpone(len(new), news[1], moved)
        return tested

    def _test(self, cord: Cord, review: Review, tie: int) -> Work[bool]:
        """Returns whether it did more than confirm the map."""
        coarse, graph, ties = cord.coarse, cord.state.graph, cord.state.graph.ties
        (author,) = graph.holdings.authors(graph.packed(np.array([tie]))).tolist()
        source = review.decision.source(author)
        if (mass := coarse.mass) and mass.effort < self._schedule.slice and cord.state.overgrown():
            coarse.mass = None if self._schedule.affords_mass(mass.effort) else mass
        mass = yield from coarse.prepared()
        impulse, settings = Impulse(cord.state, mass, tie), self._settings
        trusted = ties.name[tie] in graph.holdings.corrections.under(Correction.TRUST)
        fate, weight = Fate.KEPT, 1.0
        if DOUBTED[ties.kind[tie]] and settings.robust and not trusted:
            expected = impulse.relative, impulse.covariance
            fate = gate.verdict(impulse.factor, *expected, source, settings)
            weight = source.weight if ties.kind[tie] == Kind.CLOSURE else 1.0
        ties.fate[tie] = fate
        if fate == Fate.KEPT:
            self._uncertainty.bound(
                cord.state, mass, tie, source.excess, cord.separators.trajectory
            )
        yield 1000 + 2 * mass.work
        if fate == Fate.KEPT:
            ties.weight[tie] = weight
            yield from cord.strike(impulse, weight)
        return not gate.confirms(impulse.factor, impulse.relative, source.scale, settings)
