"""Anti-entropy. Robots say how far they have each log, and ask one of those ahead for the rest.

A supplier keeps no timer. It sends a page again when the asker has heard a later datagram and
still wants it.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from cord_ros.exchange import wire
from cord_ros.exchange.channel import MAX_BURST, Piece
from cord_ros.exchange.link import PATIENCE, Link
from cord_ros.exchange.logs import Logs
from cord_ros.exchange.packet import DATAGRAM_BYTES, HEADER_BYTES
from cord_ros.exchange.wire import LogId, Want

_ROOM = DATAGRAM_BYTES - HEADER_BYTES
_RETRY = 3, 20  # ticks between two wants: at first, and at most while they bring nothing
_WANT_BYTES = 900
_LOGS_A_VECTOR = 48


@dataclass
class _Peer:
    link: Link
    digest: int = 0
    offers: dict[LogId, int] = field(default_factory=dict)  # the logs of which it has more
    ask_at: int = 0
    retry: float = _RETRY[0]
    queue: deque[tuple[LogId, int]] = field(default_factory=deque)
    sent: dict[tuple[LogId, int], int] = field(default_factory=dict)  # the datagram of each page


class Gossip:
    def __init__(self, logs: Logs) -> None:
        self._logs = logs
        self._peers: dict[int, _Peer] = {}
        self._suppliers: dict[LogId, _Peer] = {}
        self._told = 0  # the digest that the last vector went with
        self._turn = 0
        self.missing = 0  # pages that robots in reach have offered

    def _peer(self, link: Link) -> _Peer:
        if (peer := self._peers.get(link.robot)) is None or peer.link is not link:
            peer = self._peers[link.robot] = _Peer(link)
        return peer

    def vector(self) -> bytes:
        """The version vector, or a part in turn of a long one. Nothing while all agree."""
        digest, counts = self._logs.digest, self._logs.pages
        behind = any(p.digest != digest and p.link.two_way for p in self._peers.values())
        if self._told == digest and not behind:
            return b""
        self._told, logs = digest, list(counts)
        start, self._turn = self._turn % max(len(logs), 1), self._turn + _LOGS_A_VECTOR
        return wire.encode_vector(
            (log, len(counts[log])) for log in (2 * logs)[start:][: min(len(logs), _LOGS_A_VECTOR)]
        )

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
        if logs.digest != before:
            peer.retry, peer.ask_at = _RETRY[0], min(peer.ask_at, now + _RETRY[0])
        if contents.hello:
            peer.digest = contents.hello.logs
        peer.offers.update((log, n) for log, n in contents.vector.items() if n > logs.count(log))
        if contents.wants and contents.control:
            self._enqueue(peer, contents.wants, contents.control.heard)

    def _enqueue(self, peer: _Peer, wants: list[Want], heard: int) -> None:
        peer.sent = {page: sequence for page, sequence in peer.sent.items() if sequence > heard}
        peer.queue = deque(
            (log, first + k)
            for log, first, count, held in wants
            for k in range(min(count, self._logs.count(log) - first))
            if not held >> k & 1 and (log, first + k) not in peer.sent
        )

    def wants(self, now: int) -> Mapping[int, list[Piece]]:
        """By supplier. The robot's own log comes first, as only it can supply that."""
        offered: dict[LogId, list[_Peer]] = defaultdict(list)
        for peer in self._peers.values():
            if peer.offers and now - peer.link.heard_at <= PATIENCE + peer.link.interval:
                peer.offers = {k: n for k, n in peer.offers.items() if n > self._logs.count(k)}
                for log in peer.offers:
                    offered[log].append(peer)
        self._suppliers = {log: self._supplier(log, peers, now) for log, peers in offered.items()}
        self.missing = sum(
            p.offers[log] - self._logs.count(log) for log, p in self._suppliers.items()
        )
        asked: dict[int, list[Piece]] = defaultdict(list)
        for log, peer in sorted(self._suppliers.items(), key=lambda i: i[0][0] != i[1].link.robot):
            if now >= peer.ask_at and sum(p.size for p in asked[peer.link.robot]) < _WANT_BYTES:
                record = self._logs.want(log, peer.offers[log]).encode()
                asked[peer.link.robot].append(Piece(record, len(record)))
        return asked

    def _supplier(self, log: LogId, peers: list[_Peer], now: int) -> _Peer:
        """One that answers: the last one, or else the author, or else the one heard last."""

        def merit(peer: _Peer) -> tuple[bool, ...]:
            link = peer.link
            lately = link.two_way and now - link.heard_at <= 2 * link.interval
            return lately, peer is self._suppliers.get(log), link.robot == log[0]

        return max(peers, key=lambda peer: (merit(peer), peer.link.heard_at))

    def asked(self, link: Link, now: int) -> None:
        peer = self._peer(link)
        peer.ask_at, peer.retry = now + int(peer.retry), min(1.15 * peer.retry, _RETRY[1])

    def owes(self, link: Link) -> bool:
        return link.robot in self._peers and bool(self._peer(link).queue)

    def serve(self, link: Link, sequence: int, budget: float) -> list[list[Piece]]:
        """The pages asked for, a list a datagram. The first will have the number `sequence`."""
        peer, room = self._peer(link), 0
        datagrams: list[list[Piece]] = []
        while peer.queue:
            log, number = peer.queue[0]
            record = wire.encode_page(log, number, self._logs.pages[log][number])
            opens = len(record) > room
            budget -= len(record) + opens * HEADER_BYTES
            if budget < 0 or (opens and len(datagrams) == MAX_BURST):
                break
            if opens:
                datagrams.append([])
                room = _ROOM
            datagrams[-1].append(Piece(record, len(record)))
            room -= len(record)
            peer.sent[peer.queue.popleft()] = sequence + len(datagrams) - 1
        return datagrams
