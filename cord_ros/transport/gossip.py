"""Anti-entropy. Robots say how far they have each log, and ask one of those ahead for the rest.

A supplier keeps no timer. It sends a page again when the asker has heard a later datagram and
still wants it. A contact may last seconds and lose most datagrams, so the further two robots are
apart in their logs the harder they try, and pages go several times over where many are lost.
Where the pages would take long, sketches of them go first.

Attachments come after all else. A base station is asked for no log but its own, so that a team's
map is the same with it and without.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, islice
from typing import NamedTuple

from cord_ros.transport import wire
from cord_ros.transport.channel import MAX_BURST, Piece
from cord_ros.transport.link import PATIENCE, Link
from cord_ros.transport.logs import Logs
from cord_ros.transport.packet import DATAGRAM_BYTES, HEADER_BYTES
from cord_ros.transport.wire import LogId, Want

_ROOM = DATAGRAM_BYTES - HEADER_BYTES
_RETRY = 3, 20  # ticks between two wants: at first, and at most while they bring nothing
_BACKLOG = 5  # pages of one log, that are worth a datagram in every tick
_SOON = 40  # ticks: pages that will be there by then need no sketch
_MOST_COPIES, _SPARE_DATAGRAMS = 5, 24
_WANT_BYTES, _TYPICAL_WANT = 900, 160
_WANT_SHARE = 0.25  # of the byte cap
_LOGS_A_VECTOR, _REACHES_A_VECTOR = 40, 8

_Page = tuple[LogId, int]


class _Offer(NamedTuple):
    pages: int
    reach: int  # with those that it has a sketch of


@dataclass
class _Peer:
    link: Link
    digest: int = 0
    offers: dict[LogId, _Offer] = field(default_factory=dict)  # the logs of which it has more
    attached: set[LogId] = field(default_factory=set)  # those that it says hold attachments
    told: int = 0  # the last datagram to it before its latest hello
    unaware: bool = False  # it has a backlog, and may not have heard that this robot can help
    pressed: int = 0  # the first datagram with news that must reach it, until one has
    backlog: bool = False  # either has
    asked_at: float = -math.inf
    tries: int = 0  # in a row, that brought no page
    queue: deque[_Page] = field(default_factory=deque)
    sent: dict[_Page, int] = field(default_factory=dict)  # the datagram of each
    sketches: deque[_Page] = field(default_factory=deque)  # to be sent, by their first page
    sketched: dict[_Page, int] = field(default_factory=dict)  # the tick at which each was

    @property
    def pause(self) -> int:
        """Ticks between two wants."""
        first, growth = (1, 1.04) if self.backlog else (_RETRY[0], 1.15)
        return int(min(first * growth ** min(self.tries, 100), _RETRY[1]))


def _copies(link: Link) -> int:
    """Of each datagram. What is lost one way is the quickest guide to the other."""
    return min(round(0.7 / link.inbox.arrivals), _MOST_COPIES)


def _urgency(supply: tuple[LogId, _Peer]) -> tuple[bool, bool]:
    """Attachments last, and a supplier's own log first, as no other may have that."""
    log, peer = supply
    return log in peer.attached, log[0] != peer.link.robot


class Gossip:
    def __init__(self, logs: Logs, allowance: float) -> None:
        """`allowance`: the bytes that the robot may send in a tick."""
        self._logs, self._allowance = logs, allowance
        self.steady = False  # pages flow all the time, so wants need not outrun their answers
        self._peers: dict[int, _Peer] = {}
        self._suppliers: dict[LogId, _Peer] = {}
        self._told = 0  # the digest that the last vector went with
        self._turn = 0
        self.listening = False  # this is a base station
        self.missing = 0  # pages that teammates in reach have offered, and that it has no sketch of
        self.coming = 0  # all that they have offered, attachments too

    def _peer(self, link: Link) -> _Peer:
        if (peer := self._peers.get(link.robot)) is None or peer.link is not link:
            peer = self._peers[link.robot] = _Peer(link)
        return peer

    def announcement(self) -> bytes:
        """The vector for a hello. Nothing while all agree."""
        digest = self._logs.digest
        behind = any(p.digest != digest and p.link.two_way for p in self._peers.values())
        if self._told == digest and not behind:
            return b""
        self._told = digest
        return self._vector()

    def _vector(self) -> bytes:
        """The version vector, or a part in turn of a long one."""
        counts, logs = self._logs.pages, list(self._logs.pages)
        start, self._turn = self._turn % max(len(logs), 1), self._turn + _LOGS_A_VECTOR
        listed = (2 * logs)[start:][: min(len(logs), _LOGS_A_VECTOR)]
        vector = wire.encode_vector(((k, len(counts[k])) for k in listed), self._logs.attached)
        return vector + wire.encode_reaches(islice(self._logs.reaches.items(), _REACHES_A_VECTOR))

    @property
    def long_winded(self) -> bool:
        """Whether one hello cannot hold the vector that some robot in reach needs."""
        return len(self._logs.pages) > _LOGS_A_VECTOR and any(
            peer.digest != self._logs.digest and peer.link.two_way for peer in self._peers.values()
        )

    def hear(self, link: Link, contents: wire.Contents, now: int) -> None:
        peer, logs, before = self._peer(link), self._logs, self._logs.digest
        for page in contents.pages:
            logs.add(*page)
        for sketch in contents.sketches:
            logs.add_sketch(*sketch)
        if logs.digest != before or now - peer.asked_at > _RETRY[1]:
            peer.tries = 0
        if contents.hello:
            peer.digest, peer.told = contents.hello.logs, link.outbox.sequence
        if (vector := contents.vector) or (contents.hello and not contents.hello.logs):
            for log, reach in (vector | contents.reaches).items():
                offer = _Offer(vector.get(log, 0), reach)
                if logs.lacks(log, *offer) and (log[0] == link.robot or not link.listens):
                    peer.offers[log] = offer
            peer.attached |= contents.attached
            listed = vector if len(vector) == _LOGS_A_VECTOR else logs.pages
            peer.unaware = not self.listening and any(
                logs.count(log) - vector.get(log, 0) >= _BACKLOG for log in listed
            )
        if contents.control:
            peer.unaware &= not (contents.wants or contents.control.heard > peer.told)
            peer.pressed *= contents.control.heard < peer.pressed
            if contents.wants:
                self._enqueue(peer, contents.wants, contents.control.heard, now)

    def press(self) -> None:
        """Offer what is held until that is heard, to those that may well miss the next hellos."""
        for peer in self._peers.values():
            if peer.link.two_way and not peer.link.clear and not peer.link.listens:
                peer.pressed, peer.tries = peer.link.outbox.sequence + 1, 0

    def _needs_sketch(self, link: Link, want: Want) -> bool:
        """Whether there is no more to give, or a cap or a weak link holds the pages up."""
        logs, log = self._logs, want.log
        if want.reach >= logs.reach(log) or log in logs.attached:
            return False
        if want.reach >= logs.count(log):
            return True
        rate = min(self._allowance, _ROOM if _copies(link) > 1 else math.inf)
        sizes = accumulate(map(len, islice(logs.pages[log], want.first, None)))
        slow = rate < math.inf and any(size > _SOON * rate * link.inbox.arrivals for size in sizes)
        return slow and logs.reach(log) - want.reach >= _BACKLOG

    def _enqueue(self, peer: _Peer, wants: list[Want], heard: int, now: int) -> None:
        # A want that comes within a round trip of a sketch cannot know of it yet.
        since = now - max(peer.link.outbox.round_trip, 1)
        peer.sketched = {first: at for first, at in peer.sketched.items() if at >= since}
        firsts = [(w.log, w.reach) for w in wants if self._needs_sketch(peer.link, w)]
        peer.sketches = deque(first for first in firsts if first not in peer.sketched)
        if firsts and self._allowance < _ROOM:  # pages would spend what the next sketch needs
            wants = []
        peer.sent = {page: sequence for page, sequence in peer.sent.items() if sequence > heard}
        wanted = [
            (log, first + k)
            for log, first, count, held, _ in sorted(
                wants, key=lambda w: w.log in self._logs.attached
            )
            for k in range(min(count, self._logs.count(log) - first))
            if not held >> k & 1
        ]
        peer.queue = deque(page for page in wanted if page not in peer.sent)
        # All may have been lost, and the answer that says so may as well carry some.
        if not peer.queue and wanted and _copies(peer.link) > 1:
            peer.queue = deque(wanted[: self._datagram_of(wanted)[1]])

    def _datagram_of(self, pages: Iterable[_Page]) -> tuple[bytes, int]:
        """The first few, packed, and how many that is."""
        records: list[bytes] = []
        room = wire.MOST_UNPACKED
        for log, number in pages:
            record = wire.encode_page(log, number, self._logs.pages[log][number])
            # Two pages that are nearly full never fit, and trying would double the work.
            if len(record) > room or (records and len(records[0]) + len(record) > 1.7 * _ROOM):
                break
            records.append(record)
            room -= len(record)
        return wire.pack(records, _ROOM)

    def wants(self, now: int) -> Mapping[int, list[Piece]]:
        """By supplier."""
        offered: dict[LogId, list[_Peer]] = defaultdict(list)
        near = [
            p for p in self._peers.values() if now - p.link.heard_at <= PATIENCE + p.link.interval
        ]
        for peer in near:
            peer.backlog = peer.unaware or peer.pressed > 0
            if peer.offers:
                peer.offers = {k: n for k, n in peer.offers.items() if self._logs.lacks(k, *n)}
                for log in peer.offers:
                    offered[log].append(peer)
        self._suppliers = {log: self._supplier(log, peers, now) for log, peers in offered.items()}
        self.missing, self.coming, wanted = 0, 0, defaultdict(list)
        for log, peer in sorted(self._suppliers.items(), key=_urgency):
            lacking = peer.offers[log].reach - self._logs.count(log)
            peer.backlog |= lacking >= _BACKLOG
            if not peer.link.listens:
                self.coming += lacking
                unseen = max(peer.offers[log].reach - self._logs.reach(log), 0)
                self.missing += unseen * (log not in peer.attached)
            wanted[peer.link.robot].append(log)
        busy = [peer for peer in near if peer.backlog or peer.link.robot in wanted]
        least = len(busy) * _TYPICAL_WANT / (_WANT_SHARE * self._allowance)
        return {
            peer.link.robot: self._ask(peer, wanted[peer.link.robot])
            for peer in busy
            if now - peer.asked_at
            >= max(peer.pause, least, self.steady * peer.link.round_trip // 2)
        }

    def _ask(self, peer: _Peer, logs: list[LogId]) -> list[Piece]:
        records = [self._vector()] if peer.backlog else []
        for log in logs:
            if sum(map(len, records)) < _WANT_BYTES:
                records.append(self._logs.want(log, peer.offers[log].pages).encode())
        return [Piece(record, len(record)) for record in records]

    def _supplier(self, log: LogId, peers: list[_Peer], now: int) -> _Peer:
        """One that answers: the last one, or else the author, or else the one heard last."""

        def merit(peer: _Peer) -> tuple[bool, ...]:
            link = peer.link
            lately = link.two_way and now - link.heard_at <= 2 * link.interval
            return lately, not link.listens, peer is self._suppliers.get(log), link.robot == log[0]

        return max(peers, key=lambda peer: (merit(peer), peer.link.heard_at))

    def asked(self, link: Link, now: int) -> None:
        peer = self._peer(link)
        peer.asked_at, peer.tries = now, peer.tries + 1

    def owes(self, link: Link) -> bool:
        peer = self._peers.get(link.robot)
        return peer is not None and peer.link is link and bool(peer.queue or peer.sketches)

    def serve(self, link: Link, sequence: int, budget: float, now: int) -> list[list[Piece]]:
        """What was asked for, a list a datagram. The first will have the number `sequence`."""
        peer, spent = self._peer(link), 0
        datagrams: list[list[Piece]] = []
        # Drawing is dear, so it waits until a whole datagram can be paid for.
        while peer.sketches and len(datagrams) < MAX_BURST and spent + DATAGRAM_BYTES <= budget:
            log, first = peer.sketches.popleft()
            end, sketch = self._logs.sketcher.draw(log, first, _ROOM - wire.SKETCH_BYTES)
            if end > first:
                record, peer.sketched[log, first] = wire.encode_sketch(log, first, end, sketch), now
                spent += len(record) + HEADER_BYTES
                datagrams.append([Piece(record, len(record))])
        while peer.queue and not peer.sketches and len(datagrams) < MAX_BURST:
            record, count = self._datagram_of(peer.queue)
            if spent + len(record) + HEADER_BYTES > budget:
                break
            spent += len(record) + HEADER_BYTES
            peer.sent.update(
                (peer.queue.popleft(), sequence + len(datagrams)) for _ in range(count)
            )
            datagrams.append([Piece(record, len(record))])
        if not datagrams:
            return []
        spare = 1 + _SPARE_DATAGRAMS / len(datagrams)
        return datagrams * int(min(_copies(link), budget / spent, spare))
