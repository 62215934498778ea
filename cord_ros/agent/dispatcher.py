"""Carries news between a robot's inputs, its exchange and its estimator."""

from __future__ import annotations

from collections import Counter

import numpy as np

from cord_ros.agent.estimator import Estimator
from cord_ros.agent.succession import Succession
from cord_ros.factors.keys import MAX_ROBOTS, index_of, robot_of
from cord_ros.inputs.attachments import pages_of
from cord_ros.inputs.author import Author
from cord_ros.inputs.entries import BY_FRONT_END, Note, next_serial
from cord_ros.inputs.intake import Intake
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.records import FACTOR, names_of
from cord_ros.interface.updates import Presence
from cord_ros.interface.views import LinkState
from cord_ros.store import gauge
from cord_ros.store.assembly import Resolver
from cord_ros.support.arrays import Floats, Ints
from cord_ros.transport.logs import Logs
from cord_ros.transport.radio import Datagram, Radio

_ODOMETRY_WAIT = 40  # ticks without input, after which a closure alone may create a pose
_PAGE_TICKS = 20
_LARGEST_LEAP = 10_000  # indices past the end of the odometry that it may do so
_ESTABLISHED = 200  # ticks for which a frame must have been shared, for others to be latecomers
_HEAD_START = 5.0  # seconds: robots that start within this start together, whenever they meet


class Dispatcher:
    def __init__(
        self,
        intake: Intake,
        author: Author,
        radio: Radio,
        logs: Logs,
        estimator: Estimator,
        faults: Counter[str],
    ) -> None:
        self._intake, self._author, self._radio, self._estimator = intake, author, radio, estimator
        self.succession = Succession(author, radio, estimator.store, faults)
        self._logs, self._attached = logs, radio.epoch  # the serial of the log of attachments
        self._input_at = self._shared_at = self._written_at = 0
        self._may_be_late = True
        self._frames: tuple[list[int], bool] = [], False
        self._met: set[int] = set()
        self._invented: set[int] = set()

    def resume(self, decided: bool) -> None:
        """`decided`: the stored map is to stand until there is news."""
        self._may_be_late = False
        store = self._estimator.store  # their logs were stored, but for a prior map's
        store.succeeded = []
        rows = store.rows()
        orphans = rows[Resolver(store).orphaned(rows)]
        self._intake.ledger.release(names_of(orphans["src"], orphans["dst"], orphans["tag"]))
        store.begun = [source for source in store.begun if source.id[0] >= MAX_ROBOTS]
        self.write_log()
        if decided:
            self._estimator.schedule.covered = store.revision

    def load(self, prior: PriorMap) -> None:
        """Its ids then name its poses, whatever other map a teammate may bring."""
        for log, pages in prior.logs():
            for number, page in enumerate(pages):
                self._logs.add(log, number, page)
        self._author.teammates.update(dict.fromkeys(prior.robots, prior.trajectory_id))

    def start_from(self, indices: Ints, poses: Floats) -> None:
        self._author.start_from(indices, poses)
        self._estimator.track.show(indices, poses)
        self._estimator.given = bool(len(indices))

    def attach(self, data: bytes) -> None:
        for page in pages_of(data, self._author.trajectory_id):
            self._logs.append((self._radio.robot, self._attached), page)

    def _reattach(self) -> None:
        """What was attached since the start names poses of a trajectory that the robot has left."""
        log, held = (self._radio.robot, self._attached), self._estimator.store.attachments.whole
        if items := [item for item in held if item.log == log]:
            self._author.withdraw(self._attached)
            self._attached = next_serial(self._attached ^ self._author.trajectory_id)
            for item in items:
                self.attach(item.data)

    def read_teammates(self) -> None:
        radio, estimator, author = self._radio, self._estimator, self._author
        store = estimator.store
        estimator.schedule.tick(store.pages)
        for part in radio.parts:
            estimator.neighbours.receive(*part)
        for _, document in radio.documents:
            estimator.reviewer.hear(document)
        for heard in radio.stamps:
            self._intake.clocks.hear(*heard)
        self._intake.tick()
        self.succession.follow_teammates()
        for link in radio.peer_table.in_reach() if self._may_be_late else ():
            if self._may_be_late and link.presence.log and link.robot not in self._met:
                self._met.add(link.robot)
                # A frame that robots already steer by is not to move for one that joins them.
                foreign = link.presence.founder not in (0, radio.robot + 1)
                if foreign and link.presence.established and link.head_start > _HEAD_START:
                    self._may_be_late = False
                    author.note_late()
        for source, requests in store.requests:
            if source.id[0] != radio.robot and source.id not in store.withdrawn:
                self._intake.add_requests(requests, *source.id)
        radio.parts, radio.documents, radio.stamps, store.requests = [], [], [], []
        if len(answers := store.answers()):
            self._intake.ledger.answer(answers)
            radio.hurry()  # the teammate may be waiting for the pose that it names
        self._intake.resolve()
        if store.named and not estimator.listening:
            author.begin()  # factors name it by a log, though it may have measured nothing
        if len(wanted := self._awaited()) and radio.now - self._input_at >= _ODOMETRY_WAIT:
            self._invented.update(wanted.tolist())
            author.declare(Note.EXISTS, wanted)

    def _awaited(self) -> Ints:
        """Own poses that factors name beyond the odometry, and that may be made without it."""
        estimator = self._estimator
        dangling = estimator.reviewer.dangling
        if not len(dangling) or self._intake.birthmark != BY_FRONT_END:
            return dangling[:0]
        wanted = index_of(dangling[robot_of(dangling) == estimator.trajectory])
        last = estimator.track.last_index if len(wanted) else -1
        near = (wanted > last) & ((wanted <= last + _LARGEST_LEAP) | (last < 0))
        return np.setdiff1d(wanted[near], list(self._invented)) if near.any() else dangling[:0]

    def show_input(self) -> None:
        """The robot's own poses follow its input at once, before that is on any page."""
        author, estimator, radio = self._author, self._estimator, self._radio
        if self.succession.move():
            estimator.begin(author.trajectory_id)
            self._invented.clear()
            self._reattach()
        origin = author.write_origin()
        if self._intake.news:
            self._input_at = radio.now
            estimator.follow(origin, author.write_news(radio.ages.clock))
            estimator.schedule.note_input()
        elif origin:
            estimator.follow(origin, np.empty(0, FACTOR))

    def write_log(self, whole: bool = False) -> None:
        """Beside observations, own entries come so fast that a page each would flood the radio."""
        self.show_input()
        author, estimator, radio = self._author, self._estimator, self._radio
        schedule, young = estimator.schedule, radio.now - self._written_at < _PAGE_TICKS
        for page in author.pages(young and schedule.observing and not (whole or schedule.complete)):
            radio.write(*page)
            self._written_at = radio.now
        if not author.gathering:
            estimator.uncertainty.unlogged.clear()
        for robot in estimator.store.named - radio.peer_table.links.keys():
            if robot < MAX_ROBOTS:
                radio.peer_table.open(robot, radio.now)

    @property
    def in_agreement(self) -> bool:
        links, digest = self._radio.peer_table.links.values(), self._estimator.reviewer.digest
        agreed = all(k.presence.digest == digest for k in links if k.state == LinkState.LIVE)
        return agreed and not (len(self._awaited()) or self._author.gathering)

    def transmit(self, paused: bool) -> list[Datagram]:
        estimator, now = self._estimator, self._radio.now
        if (frames := (estimator.standing.team, estimator.standing.tentative)) != self._frames:
            self._frames = frames  # teammates that miss this news stay far off
            self._radio.gossip.press()
        if not estimator.standing.team:
            self._shared_at = now
        self._may_be_late &= not estimator.standing.team
        reviewer = estimator.reviewer
        presence = Presence(
            self._author.serial,
            reviewer.digest,
            reviewer.verdicts,
            gauge.founder(estimator.standing.frame or 0) + 1,
            now - self._shared_at > _ESTABLISHED,
            estimator.alone,
            paused,
            estimator.setup,
            self._radio.datum,
        )
        clocks, self._radio.gossip.steady = self._intake.clocks, estimator.schedule.observing
        self._radio.stamp = clocks.now if clocks.wanted else None
        updates, estimator.neighbours.updates = estimator.neighbours.updates, []
        return self._radio.transmit(
            presence, updates + reviewer.objections(self._radio.peer_table.links)
        )
