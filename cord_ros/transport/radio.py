"""A robot's datagrams, in and out, within its byte cap."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping

from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.interface.updates import Part, PoseUpdate, Presence
from cord_ros.interface.views import LinkState
from cord_ros.settings import Settings
from cord_ros.transport import wire
from cord_ros.transport.ages import Ages
from cord_ros.transport.channel import Piece
from cord_ros.transport.gossip import Gossip
from cord_ros.transport.handshake import Handshake
from cord_ros.transport.link import Link
from cord_ros.transport.logs import Logs
from cord_ros.transport.missions import Mission, MissionTracker
from cord_ros.transport.packet import (
    DATAGRAM_BYTES,
    EVERYONE,
    HEADER_BYTES,
    Foreign,
    Packet,
    Refused,
)
from cord_ros.transport.peer_table import PeerTable
from cord_ros.transport.wire import Age, Hello, LogId

MAX_PACKET_BYTES = 65536
_HELLO_TICKS = 20
_HELLO_SHARE = 0.25  # of the byte cap
_EARLY_HELLOS = 12, 1 / 100  # that news may bring forward: at once, and then a tick
_NEWS_BYTES, _STEP_BYTES = 800, 140  # of own pages that ride in a hello; of two with one step
_CONTROL_ROOM = HEADER_BYTES + 48

Datagram = tuple[int | None, bytes]  # the receiver, or None for all in range


class Radio:
    """Hellos go to all, with the newest pages. Then come wants, pages, and last the dynamics."""

    def __init__(
        self,
        robot: int,
        epoch: int,
        logs: Logs,
        mission: Mission,
        key: bytes | None,
        settings: Settings,
        faults: Counter[str],
    ) -> None:
        self.robot, self.epoch = robot, epoch
        self.now = self.bytes_sent = 0
        self.tracker = MissionTracker(mission, self._known_logs, faults)
        self._mission, self._key = mission, key
        self._handshake = None if key is None else Handshake()
        self.stamp: int | None = None  # for hellos, as inputs/clocks.py has it
        self.stamps: list[tuple[int, int, int]] = []  # heard, each between its robot and round trip
        self.datum = 0  # as in Presence
        self._allowance = settings.max_bytes_per_second / settings.rate or math.inf
        self.peer_table, self.gossip, self.ages = (
            PeerTable(),
            Gossip(logs, self._allowance),
            Ages(logs),
        )
        self.parts: list[tuple[Link, int, Part]] = []  # for the estimator to take, with serials
        self.documents: list[tuple[Link, bytes]] = []
        self._logs, self._faults = logs, faults
        self._tokens, self._period = 0.0, 1 / settings.rate
        self._interval = self._least_interval = max(_HELLO_TICKS, round(settings.rate))
        self._hellos, self._hello_at = 0, -math.inf
        self._early, self._has_news = float(_EARLY_HELLOS[0]), False
        self._announced = Presence()
        self._wants: Mapping[int, list[Piece]] = {}
        self._recent: deque[list[bytes]] = deque([[]], maxlen=2)  # own pages, by hello

    @property
    def _role(self) -> bytes:
        return wire.LISTENER * self.gossip.listening

    def _known_logs(self) -> Iterable[LogId]:
        newest = list(self._logs.pages)[::-1]
        held = sorted(newest, key=lambda log: log[0] != self.robot)
        return [(self.robot, self._announced.log), *held]

    def receive(self, datagram: bytes) -> None:
        try:
            if len(datagram) > MAX_PACKET_BYTES:
                raise Refused("packet too large")
            self._deliver(Packet.decode(datagram, self._key))
        except Refused as fault:
            self._faults[str(fault)] += 1
            if isinstance(fault, Foreign) and fault.sender < MAX_ROBOTS:
                self.peer_table.note_foreigner(fault.sender, fault.complaint, self.now)

    def _deliver(self, packet: Packet) -> None:
        if packet.receiver not in (self.robot, EVERYONE) or packet.sender >= MAX_ROBOTS:
            raise Refused("packet misaddressed")
        if (packet.sender, packet.epoch) == (self.robot, self.epoch):
            return
        contents = wire.decode(packet.attachments)
        if not self._admits(packet, contents):
            return
        if packet.sender == self.robot:
            self.peer_table.note_rival(self.robot, self.now)
            return
        if contents.serial is not None:
            wire.check(packet.part)
        try:
            link = self.peer_table.link_for(packet, self.now)
        except Refused:
            for page in contents.pages:  # a log is the same whichever start passes it on
                self._logs.add(*page)
            raise
        link.listens |= contents.listener
        if link.epoch is None or link.state == LinkState.SILENT:
            self._has_news = True
            self.ages.meet()
        if packet.receiver == EVERYONE:
            hello = contents.hello
            if hello is None or not link.greet(packet, hello, self.robot, self.now):
                return
            link.head_start = packet.uptime * wire.UPTIME_UNIT - self.ages.clock
            if contents.stamp is not None:
                self.stamps.append((link.robot, contents.stamp, link.round_trip))
            start = packet.epoch % 2**16, packet.uptime % 2**32, hello.presence.log
            own = Age(link.robot, *start, hello.pages, 0)
            for age in () if link.listens else (own, *contents.ages):
                self.ages.hear(age)
        elif link.receive(packet, contents, self.epoch, self.now):
            if contents.serial is not None:
                self.parts.append((link, contents.serial, packet.part))
            documents = map(link.inbox.assemble, contents.chunks)
            self.documents += [(link, document) for document in documents if document is not None]
        else:
            raise Refused("packet repeated")
        self.gossip.hear(link, contents, self.now)

    def _admits(self, packet: Packet, contents: wire.Contents) -> bool:
        if (call := contents.call) is None:
            fresh = self._handshake is None or self._handshake.admits(packet)
            return fresh and self.tracker.admits(packet, contents, self.epoch, self.now)
        if call.epoch == self.epoch:
            self._has_news |= bool(self._handshake and self._handshake.hear(packet, call))
            self.tracker.hear(packet, call, self.now)
        return False

    def write(self, log: LogId, page: bytes, urgent: bool) -> None:
        """Add a page to this robot's own log."""
        self._recent[-1].append(wire.encode_page(log, self._logs.count(log), page))
        self._logs.append(log, page)
        self._has_news |= urgent

    def hurry(self) -> None:
        """Send the newest own pages now."""
        self._has_news |= bool(self._recent[-1])

    def begin_tick(self, paused: bool) -> None:
        self.now += 1
        self.ages.clock += self._period
        self._tokens = min(self._tokens, 2 * DATAGRAM_BYTES) + self._allowance
        self._early = min(self._early + _EARLY_HELLOS[1], _EARLY_HELLOS[0])
        self.peer_table.judge(self.now, self._interval, paused)
        self._wants = self.gossip.wants(self.now)

    def transmit(self, presence: Presence, updates: list[PoseUpdate]) -> list[Datagram]:
        for update in updates:
            self.peer_table.everyone[update.robot].post(update)
        datagrams = self._calls()
        datagrams += [(None, hello) for hello in self._hello(presence)]
        links = list(self.peer_table.links.values())
        first = self.now % max(len(links), 1)  # under a cap, links take turns
        listeners = [link for link in self.peer_table.everyone.values() if link.listens]
        for link in links[first:] + links[:first] + listeners:
            if packets := self._to(link, self._wants.get(link.robot)):
                sealed = [packet.encode(self._key) for packet in packets]
                self._spend(sum(map(len, sealed)))
                datagrams += [(link.robot, datagram) for datagram in sealed]
        return datagrams

    def _unlinked(self, receiver: int, sequence: int, records: bytes) -> bytes:
        uptime = round(max(self.ages.clock, 0) / wire.UPTIME_UNIT)
        about = Part(step=uptime, frame=self._mission.number)
        return Packet(self.robot, receiver, self.epoch, sequence, records, about).encode(self._key)

    def _calls(self) -> list[Datagram]:
        if not (self._handshake or self.tracker.calls) or self._tokens < 0:
            return []
        due = [*(self._handshake.calls() if self._handshake else ()), *self.tracker.calls.items()]
        datagrams: list[Datagram] = []
        for robot, call in due:
            sent = link.outbox.sequence if (link := self.peer_table.everyone.get(robot)) else 0
            datagram = self._unlinked(robot, sent, call._replace(hellos=self._hellos).encode())
            self._spend(len(datagram))
            datagrams.append((robot, datagram))
        self.tracker.calls = {}
        return datagrams

    def _spend(self, size: int) -> None:
        self.bytes_sent += size
        self._tokens -= size

    def _hello(self, presence: Presence) -> list[bytes]:
        self._has_news |= presence != self._announced
        overdue = self.now - self._hello_at >= self._interval
        # Pages that no longer fit in a hello would have to be asked for.
        full = 2 * sum(map(len, self._recent[-1])) > _NEWS_BYTES - _STEP_BYTES
        overdue |= full and self._allowance == math.inf and bool(self.peer_table.audience())
        early = self._early >= 1 and (self._has_news or self.gossip.long_winded)
        if not (overdue or early) or self._tokens < min(self._allowance, _CONTROL_ROOM):
            return []
        in_reach = self.peer_table.audience()
        hearing = sum(wire.bit_of(link.robot) * (1 + 2 * link.audible) for link in in_reach)
        news = [b"".join(pages) for pages in self._recent] if in_reach else []
        while sum(map(len, news)) > _NEWS_BYTES:
            del news[0]
        extra = self.gossip.announcement() + wire.encode_stamp(self.stamp) + b"".join(news)
        room = DATAGRAM_BYTES - _CONTROL_ROOM - hearing.bit_length() // 8 - len(extra)
        extra += self._role or self.ages.announcement(in_reach, self.bytes_sent, room)
        copies = max(len(in_reach), 1)  # DDS sends one to each
        starved = copies * (_CONTROL_ROOM + len(extra)) / (_HELLO_SHARE * self._allowance)
        self._interval = int(min(max(self._least_interval, starved), 2**16 - 1))
        pages = self._logs.totals[self.robot]
        hello = Hello(presence, self._logs.digest, self._interval, pages, hearing).encode()
        self._hellos, self._hello_at, self._early = self._hellos + 1, self.now, self._early - early
        self._has_news, self._announced = False, presence
        self._recent.append([])
        datagram = self._unlinked(EVERYONE, self._hellos, hello + extra)
        self._spend(copies * len(datagram))
        return [datagram]

    def _to(self, link: Link, wants: list[Piece] | None) -> list[Packet]:
        timing = link.mistimed and self._hello_at == self.now
        busy = wants or link.owes_answer or not link.outbox.idle or self.gossip.owes(link)
        budget = self._tokens - _CONTROL_ROOM - sum(piece.size for piece in wants or ())
        if not (busy or timing) or budget < 0:
            return []
        datagrams = self.gossip.serve(link, link.outbox.sequence + 1, budget, self.now)
        budget -= sum(HEADER_BYTES + sum(piece.size for piece in pieces) for pieces in datagrams)
        steps, held_back = link.outbox.due(self.now, budget) if link.two_way else ([], False)
        datagrams += steps
        if wants:
            datagrams.append(wants)  # last, so that it shares a datagram with the control
            self.gossip.asked(link, self.now)
        starved = held_back or self.gossip.owes(link)  # an answer would spend what they save up
        if not datagrams and (starved or not (link.owes_answer or timing)):
            return []
        urgent = bool(steps or wants or timing)
        return link.seal((self.robot, self.epoch, self._role), datagrams, urgent, self.now)
