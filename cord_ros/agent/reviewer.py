"""Runs reviews a slice a tick, and settles on one set of verdicts with teammates."""

from __future__ import annotations

import struct
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cord_ros.agent.review import Review, review
from cord_ros.agent.schedule import Schedule
from cord_ros.agent.uncertainty import Uncertainty
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.interface.updates import Peer, PoseUpdate
from cord_ros.interface.views import LinkState
from cord_ros.outliers.outcome import PreviousMap, overruled
from cord_ros.settings import Settings
from cord_ros.store.assembly import assemble
from cord_ros.store.live_graph import LiveGraph
from cord_ros.store.log_store import LogStore
from cord_ros.support.arrays import Ints
from cord_ros.support.work import Job, Work, indexing

BEYOND_FLOATS = "graph beyond floating point"
_DIGEST = struct.Struct("<Q")


class Reviewer:
    def __init__(
        self,
        robot: int,
        store: LogStore,
        schedule: Schedule,
        uncertainty: Uncertainty,
        settings: Settings,
        faults: Counter[str],
    ) -> None:
        self.last: Review | None = None
        self.digest = self.verdicts = 0  # as in Presence
        self.dangling: Ints = np.empty(0, np.int64)  # keys that factors name, of no pose yet
        self._store, self._schedule, self._uncertainty = store, schedule, uncertainty
        self._robot, self._settings, self._faults = robot, settings, faults
        self._job: Job[None] | None = None
        self._pages = 0  # that the last one began with
        self._provisional = False  # it leant towards the map that was in use
        self._kept = b""  # a bit for each of its constraints
        self._told: dict[int, tuple[int | None, int, int]] = {}  # by robot: the epoch, and what
        self._documents = 0

    def forget(self) -> None:
        self.last, self._job, self._provisional = None, None, False

    @property
    def idle(self) -> bool:
        due = self._schedule.due(self._store.revision)
        return self._job is None and not due and not (self._provisional and self._schedule.still)

    def advance(
        self, peers: Mapping[int, Peer], missing: int, graph: LiveGraph | None, around: int | None
    ) -> float:
        """Returns the work done. All that touches the trajectory `around` is taken as told."""
        store, schedule = self._store, self._schedule
        live = [peer for peer in peers.values() if peer.state == LinkState.LIVE]
        differs = any(peer.presence.digest != self.digest for peer in live)
        if schedule.postponed and schedule.still and differs:
            schedule.insist()
        if self._job is None:
            unheard = any(peer.epoch is None for peer in live)
            if self.idle or not (around is not None or schedule.may_review(missing, unheard)):
                return 0.0
            schedule.begin_review(store.revision)
            self._job, self._pages = Job(self._review(graph, around, peers)), store.pages
        job, allowance = self._job, np.inf if self._settings.preset == "paper" else schedule.slice
        try:
            spent = job.advance(allowance)
        except (RuntimeError, np.linalg.LinAlgError):  # the last map stands until there is news
            self._faults[BEYOND_FLOATS] += 1
            job.done, spent = True, schedule.slice
        self._job = None if job.done else job
        schedule.spend_on_review(spent)
        return spent

    def _review(
        self, graph: LiveGraph | None, around: int | None, peers: Mapping[int, Peer]
    ) -> Work[None]:
        store, requested = self._store, self._store.requested
        assembly = yield from assemble(store, around)
        self.dangling = assembly.dangling
        awaited = zip(robot_of(self.dangling).tolist(), index_of(self.dangling).tolist())
        store.awaited = dict(sorted(awaited, reverse=True))
        if store.pages != self._pages and store.has_awaited:
            self._schedule.insist()  # they came while the graph was being assembled
        last = self.last and (self.last.assembly.digest, self.last.assembly.replaced)
        known = last == (assembly.digest, assembly.replaced)
        known = known and graph is not None and bool(graph.locate(assembly.keys)[1].all())
        known = known and not (self._provisional and self._schedule.still)
        digest = (assembly.digest + requested) % 2**64
        yield indexing(len(assembly.keys))
        if not len(assembly.keys):
            self.last, self._provisional = None, False
        elif not known:
            previous, self._provisional = self._previous(graph, peers), False
            as_told = around is not None
            made = yield from review(assembly, store, self._settings, as_told, previous)
            marginals = yield from self._uncertainty.prepare(made)
            self._provisional = previous is not None
            self._conclude(replace(made, marginals=marginals))
        self.digest = digest if around is None else 0

    def _previous(self, graph: LiveGraph | None, peers: Mapping[int, Peer]) -> PreviousMap | None:
        """At rest the map in use has no say, so that no verdict sticks."""
        judging = self._settings.robust and self._settings.preset != "paper"
        if graph is None or self._schedule.still or not judging:
            return None
        counting = graph.constraints.name[graph.constraints.weight > 0]
        heard = (p for p in peers.values() if p.state != LinkState.SILENT and p.presence.founder)
        founders = {peer.robot: peer.presence.founder - 1 for peer in heard}
        return PreviousMap(
            counting, self.last.outcome if self.last else None, self._robot, founders
        )

    def _conclude(self, made: Review) -> None:
        self._kept = np.packbits(made.outcome.weight[made.outcome.graph.constraints] > 0).tobytes()
        self.last, self.verdicts = made, 0 if self._provisional else zlib.crc32(self._kept)
        self._schedule.joining = bool(made.outcome.observed.open or made.outcome.observed.tentative)

    def objections(self, peers: Mapping[int, Peer]) -> list[PoseUpdate]:
        """Rounding can tip a close call, so two robots may judge one graph differently.

        Either set of verdicts is as good as the other, and the one with the lower hash prevails.
        """
        updates = []
        for peer in peers.values() if self.last and self.idle and self._schedule.still else ():
            theirs = peer.presence
            case = peer.epoch, self.digest, self.verdicts ^ theirs.verdicts
            differs = theirs.digest == self.digest != 0 and theirs.verdicts > self.verdicts
            if differs and self._told.get(peer.robot) != case:
                self._told[peer.robot], self._documents = case, self._documents + 1
                document = _DIGEST.pack(self.digest) + self._kept
                updates.append(PoseUpdate(peer.robot, self._documents, [], document))
        return updates

    def hear(self, document: bytes) -> None:
        head, kept = document[: _DIGEST.size], document[_DIGEST.size :]
        fits = head == _DIGEST.pack(self.digest) and len(kept) == len(self._kept)
        if self.last and fits and zlib.crc32(kept) < self.verdicts:
            bits = np.unpackbits(np.frombuffer(kept, np.uint8))
            if outcome := overruled(
                self.last.outcome, bits[: len(self.last.outcome.graph.constraints)] > 0
            ):
                self._conclude(replace(self.last, outcome=outcome, marginals=None))
