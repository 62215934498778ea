"""The weight of each closure: kept, on trial, or rejected.

A closure outside the gate goes on trial with the weight PULL / chi2, so its force falls as its
error grows. That closes a loop whose error is within a few sigmas of what the map could have
drifted, and barely disturbs the map otherwise. The pull starts weak and short, so that the
likeliest loops close first, and one that stops getting closer at full pull is rejected.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.arrays import Bools, Floats, Ints, Records, locate, table
from cord_ros.graph.factors import Kind
from cord_ros.team.mapping.consensus import GATE
from cord_ros.team.mapping.local_graph import LocalGraph
from cord_ros.team.mapping.noise_scale import Noise
from cord_ros.team.radio import wire

PULL = 9.0
VERDICT = np.dtype([("id", "<i8"), ("weight", "<f4")])
CASE = np.dtype([("id", "<i8"), ("weight", "<f8"), ("best", "<f8"), ("stalls", "<i8")])
_UNJUDGED = -1.0
_PROGRESS = 0.9
_RAMP, _STALLS = 3, 2  # idle rounds that each strengthen the pull, and then at the full pull
_TRICKLE = 0.03  # a round in which no more of those on trial close is idle
_MATERIAL = 1.3  # smaller changes of weight are not worth a factorisation
_DOUBT = 3.0  # the gate is this much wider for a closure within its stated covariance
_BIAS = 0.1  # sigmas, shared by all closures on trial
_QUEUED = 1e-3  # of the pull
_FAR = 1e300
_NEAR = 20  # steps


class Judge:
    """Of a closure between two robots, the lower id is the judge while they hear each other."""

    def __init__(self, graph: LocalGraph, robust: bool, earlier: Records) -> None:
        self._graph = graph
        self.doubtful = (graph.factors.kind == Kind.CLOSURE) & robust
        self._order = np.argsort(graph.ids)
        self.cases = table(CASE, id=graph.ids, weight=np.where(self.doubtful, _UNJUDGED, 1.0))
        rows, found = self._find(earlier["id"])
        self.cases[rows[found]] = earlier[found]
        self._dictated = np.zeros(len(graph.ids), bool)
        self._parsed: dict[int, tuple[bytes, Ints, Floats]] = {}

    def _find(self, ids: Ints) -> tuple[Ints, Bools]:
        rows, found = locate(self._graph.ids[self._order], ids)
        if not len(self._order):
            return rows, found
        return self._order[rows], found & self.doubtful[self._order[rows]]

    @property
    def weight(self) -> Floats:
        return np.maximum(self.cases["weight"], 0.0)

    @property
    def kept(self) -> Bools:
        return self.cases["weight"] == 1

    @property
    def rejected(self) -> Bools:
        return self.cases["weight"] == 0

    @property
    def on_trial(self) -> Bools:
        return (self.cases["weight"] > 0) & (self.cases["weight"] < 1)

    def update(
        self, chi2: Floats, noise: Noise, active: Bools, deferred: Bools, progressed: bool
    ) -> None:
        """`progressed`: since the last call, the map has had its chance to give way."""
        # Closures that are trusted less are also fitted less closely.
        chi2 = chi2 / noise.tolerance * noise.closure_weight**0.25
        weight, best, stalls = (self.cases[name] for name in ("weight", "best", "stalls"))
        weight[self.doubtful & ~active] = _UNJUDGED
        mine = self.doubtful & active & ~(deferred & self._dictated & (weight != _UNJUDGED))
        outside = mine & (chi2 > GATE * np.clip(1 / noise.tolerance, 1.0, _DOUBT))
        new = outside & (weight == _UNJUDGED)
        retried = outside & self.rejected & ((chi2 < 0.5 * best) | self._near(new))
        slipped = outside & self.kept
        closer = self.on_trial & (chi2 < _PROGRESS * best)
        closed = (mine & self.on_trial & ~outside).sum()
        if progressed and closed <= _TRICKLE * (mine & self.on_trial).sum():
            stalls[self.on_trial & ~closer & ~self._queued(mine & self.on_trial)] += 1
        stalls[new] = 0
        stalls[retried | slipped] = _RAMP
        tried = outside & (stalls < _RAMP + _STALLS)
        renewed = new | retried | slipped | closer | (self.on_trial & ~tried)
        best[renewed] = chi2[renewed]

        early = np.maximum(_RAMP - stalls, 0)
        reach = np.where(early > 0, 4 * GATE * 8.0 ** (_RAMP - early), np.inf)
        pull = PULL * 0.7**early * np.minimum(reach / np.maximum(chi2, GATE), 1.0)
        # A bias in the odometry hides from small loops, but yields to a slight, steady force.
        steady = np.minimum(_BIAS / max(tried.sum(), 1) * np.sqrt(chi2), PULL / noise.tolerance)
        pull = np.where(stalls > _RAMP, np.maximum(pull, steady), pull)
        pull *= self._graph.evidence ** np.where(stalls > _RAMP, 0.3, 1.0)
        pull[self._queued(tried)] *= _QUEUED
        trial = np.minimum(pull / noise.closure_weight / np.maximum(chi2, GATE), 0.7)
        wanted = np.select([tried, outside], [trial, 0.0], 1.0)
        if (mine & (np.maximum(wanted, weight) > _MATERIAL * np.minimum(wanted, weight))).any():
            weight[mine] = wanted[mine]

    def _queued(self, tried: Bools) -> Bools:
        """Long revisits go first: they stiffen the map before the less certain can fold it."""
        if not tried.any():
            return tried
        revisits = self._graph.revisits
        early = (tried & revisits).sum() > (self.kept & revisits).sum()
        return tried & ~revisits & early

    def _near(self, new: Bools) -> Bools:
        """Closures next to new ones: together they may close a loop that none could alone."""
        near = np.zeros(len(new), bool)
        if new.any() and self.rejected.any():
            ends = self._graph.places
            near[self.rejected] = cKDTree(ends[new]).query(ends[self.rejected], p=1)[0] <= _NEAR
        return near

    def retry(self) -> None:
        """Robots that were held still may have kept a true loop from closing."""
        self.cases["best"][self.rejected] = _FAR

    def reopen(self) -> None:
        self.cases["weight"][self.doubtful] = _UNJUDGED

    def verdicts(self, robot: int) -> bytes:
        rows = self.doubtful & (self._graph.peer == robot) & (self.cases["weight"] != _UNJUDGED)
        return wire.pack(
            [table(VERDICT, id=self.cases["id"][rows], weight=self.cases["weight"][rows])]
        )

    def obey(self, robot: int, document: bytes) -> None:
        if robot not in self._parsed or self._parsed[robot][0] is not document:
            (verdicts,) = wire.unpack(document, [VERDICT])
            rows, found = self._find(verdicts["id"])
            shared = self._graph.peer == robot
            found[found] = shared[rows[found]]
            self._dictated[shared] = False
            self._dictated[rows[found]] = True
            self._parsed[robot] = (document, rows[found], np.clip(verdicts["weight"][found], 0, 1))
        _, rows, weight = self._parsed[robot]
        self.cases["weight"][rows], self.cases["stalls"][rows] = (
            weight,
            _RAMP + _STALLS * (weight == 0),
        )
