"""One neighbour: what is on its way to and from it, and whether it can be relied on."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from cord_ros.team.packet import DATAGRAM_BYTES, HEADER_BYTES, Packet
from cord_ros.team.radio import boundary, wire
from cord_ros.team.radio.channel import Inbox, Outbox, Piece
from cord_ros.team.radio.wire import Control, Edition, Slot, Topic
from cord_ros.team.views import LinkState

PATIENCE = 64  # ticks that a robot waits for an answer that is overdue
_MISSED_HEARTBEATS = 4
_CONTROL_ROOM = 256


class Link:
    """Lasts for one epoch of the neighbour: when that restarts, a successor sends all again."""

    def __init__(self, robot: int, now: int) -> None:
        self.robot = robot
        self.epoch: int | None = None
        self.state = LinkState.LIVE  # a new link is waited for, until its patience runs out
        self.peer = Control()
        self.outbox = Outbox()
        self.ghosts = boundary.Ghosts()
        self.documents: dict[int, tuple[int, bytes]] = {}  # the latest basis and verdicts
        self.arrivals: deque[tuple[Slot, int, bytes]] = deque()  # every other document
        self.heard_at = now
        self.willing = True
        self._inbox = Inbox()
        self._posted: dict[int, bytes] = {}
        self._acked_at = now
        self._sent_at = -math.inf
        self._control_sequence = 0
        self._owes_answer = False
        self._tokens = 0.0
        self._version = 0

    def successor(self, now: int, earlier: Link | None) -> Link:
        """For another epoch. `earlier` is the link that last heard that one, if any did."""
        link = Link(self.robot, now)
        # Numbers go on rising, as what this link sent may still reach the new epoch.
        link.outbox, link._version = Outbox(self.outbox.sequence), self._version
        if earlier is not None:  # what it acknowledged will not be sent again
            link._inbox, link.ghosts, link.documents = (
                earlier._inbox,
                earlier.ghosts,
                earlier.documents,
            )
        return link

    def next_version(self) -> int:
        self._version += 1
        return self._version

    @property
    def live(self) -> bool:
        return self.state == LinkState.LIVE

    @property
    def two_way(self) -> bool:
        return self.state <= LinkState.SLOW

    def receive(self, packet: Packet, own_epoch: int, now: int) -> bool:
        """False for a repeated or very old packet. Raises Malformed before changing anything."""
        control, edition, chunks = wire.decode(packet.attachments)
        if edition is not None:
            boundary.check(packet)
        if not self._inbox.admit(packet.sequence):
            return False
        if self.epoch is None:
            self.epoch, self._acked_at = packet.epoch, now
        self.heard_at = now
        self._owes_answer |= bool(edition or chunks or (control and control.urgent))
        if control is not None:
            if control.heard_epoch == own_epoch and self.outbox.acknowledge(
                control.heard, control.acks, now
            ):
                self._acked_at = now
            if packet.sequence > self._control_sequence:
                self.peer, self._control_sequence = control, packet.sequence
        if edition is not None:
            self.ghosts.add(packet, edition)
        for chunk in chunks:
            if (document := self._inbox.assemble(chunk)) is None:
                continue
            if chunk.slot.topic in (Topic.BASIS, Topic.VERDICTS):
                self.documents[chunk.slot.topic] = (chunk.version, document)
            else:
                self.arrivals.append((chunk.slot, chunk.version, document))
        return True

    def judge(self, now: int, interval: int, too_slow: bool) -> None:
        limit = PATIENCE + _MISSED_HEARTBEATS * self.peer.interval
        if now - self.heard_at > limit:
            self.state = LinkState.SILENT
        elif now - self._acked_at > limit + _MISSED_HEARTBEATS * interval + self.outbox.round_trip:
            self.state = LinkState.ONE_WAY
        else:
            self.state = LinkState.SLOW if too_slow or not self.peer.paced else LinkState.LIVE
        self.willing = self.two_way and not too_slow

    def has_step(self, step: int) -> bool:
        """Whether all that the neighbour sent for this step, or a later one, is here."""
        edition = self.ghosts.edition
        needs = ((Topic.BASIS, edition.basis), (Topic.VERDICTS, edition.verdicts))
        return self.ghosts.step >= step and all(self.document(t)[0] >= v for t, v in needs)

    def document(self, topic: int) -> tuple[int, bytes]:
        return self.documents.get(topic, (0, b""))

    def post(self, slot: Slot, version: int, document: bytes) -> None:
        if version > self.outbox.version(slot):
            records = wire.encode_chunks(slot, version, document)
            self.outbox.post(slot, version, [Piece(record, len(record)) for record in records])

    def post_if_changed(self, topic: int, document: bytes) -> None:
        if document != self._posted.get(topic):
            self._posted[topic] = document
            self.post(Slot(topic), self.next_version(), document)

    def next_edition(self) -> Edition:
        needs = (self.outbox.version(Slot(topic)) for topic in (Topic.BASIS, Topic.VERDICTS))
        return Edition(self.next_version(), *needs)

    def transmit(
        self, sender: int, epoch: int, own: Control, now: int, allowance: float
    ) -> list[Packet]:
        """This tick's datagrams. `allowance` is the bytes a tick that this link may use."""
        self._tokens = min(self._tokens + allowance, 2 * max(allowance, DATAGRAM_BYTES))
        budget = self._tokens - _CONTROL_ROOM
        datagrams, held_back = self.outbox.due(now, budget) if self.two_way else ([], False)
        urgent = bool(datagrams) or (own.urgent and self.live)
        wanted = urgent or self._owes_answer or now - self._sent_at >= own.interval
        if not datagrams and (held_back or budget < 0 or not wanted):
            return []
        urgent |= self.two_way and not self.willing  # so that a slow link is timed again
        self._owes_answer, self._sent_at = False, now
        control = wire.encode_control(
            own._replace(
                heard_epoch=self.epoch or 0,
                heard=self._inbox.heard,
                acks=self._inbox.acks(),
                urgent=urgent,
                paced=self.willing,
            )
        )
        room = DATAGRAM_BYTES - HEADER_BYTES - len(control)
        if not datagrams or sum(piece.size for piece in datagrams[-1]) > room:
            datagrams.append([])
        packets = []
        for pieces in datagrams:
            fields: dict[str, Any] = (pieces[0].fields or {}) if pieces else {}
            attachments = b"".join([piece.record for piece in pieces])
            if pieces is datagrams[-1]:
                attachments += control
            sequence = self.outbox.number(now, urgent, pieces)
            packets.append(
                Packet(
                    sender, self.robot, epoch, sequence, attachments=attachments, **fields
                ).sealed()
            )
        if math.isfinite(allowance):
            self._tokens -= sum(packet.size for packet in packets)
        return packets
