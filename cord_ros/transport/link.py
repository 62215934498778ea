"""One robot in reach: what is on its way to and from it, and whether it can be relied on."""

from __future__ import annotations

from cord_ros.interface.updates import Part, PoseUpdate, Presence
from cord_ros.interface.views import LinkState
from cord_ros.transport import wire
from cord_ros.transport.channel import Outbox, Piece, Reassembly
from cord_ros.transport.packet import DATAGRAM_BYTES, HEADER_BYTES, Packet
from cord_ros.transport.wire import Contents, Control, Hello

PATIENCE = 64  # ticks that a robot waits for an answer that is overdue
_MISSED_HELLOS = 4
_LATELY, _CLEAR = 16, (12, 9)  # hellos; how many of them make a link clear, and keep it so
_POSES, _DOCUMENT = -1, 0  # slots of the outbox


class Link:
    """Lasts for one epoch of the peer: when that restarts, a successor sends all again."""

    def __init__(self, robot: int, now: int) -> None:
        self.robot = robot
        self.epoch: int | None = None
        self.state = LinkState.LIVE  # a new link is waited for, until its patience runs out
        self.presence = Presence()
        self.listens = False  # it is a base station, and no teammate
        self.outbox, self.inbox = Outbox(), Reassembly()
        self.heard_at = now
        self.head_start = 0.0  # seconds by which it started before this robot
        self.willing = True
        self.audible = True  # most of its datagrams get through
        self._hellos_heard = 2**_LATELY - 1  # a bit for each of the last few
        self.owes_answer = False
        self.interval = 0  # between its hellos
        self._paced, self._hearing, self._heard_well = True, 0, True
        self._answered_at = now
        self._control_sequence = self._hello_sequence = 0

    def successor(self, now: int, earlier: Link | None) -> Link:
        """For another epoch. `earlier` is the link that last heard that one, if any did.

        That link goes on, as its peer will not send again what was acknowledged on it.
        """
        link = earlier or Link(self.robot, now)
        # Numbers go on rising, as what this link sent may still reach the new epoch.
        if earlier:
            link.outbox.sequence = self.outbox.sequence
        else:
            link.outbox = Outbox(self.outbox.sequence)
        return link

    @property
    def two_way(self) -> bool:
        return self.state <= LinkState.SLOW

    @property
    def ready(self) -> bool:
        # A slow link gets one step at a time, or loss would keep any from arriving whole.
        return self.state == LinkState.LIVE or (self.two_way and self.outbox.delivered(_POSES))

    @property
    def delivered(self) -> int:
        return self.outbox.version(_POSES) * self.outbox.delivered(_POSES)

    @property
    def round_trip(self) -> int:
        return self.outbox.round_trip

    def _hear(self, packet: Packet, now: int) -> None:
        if self.epoch is None:
            self.epoch, self._answered_at = packet.epoch, now
        self.heard_at = now

    @property
    def clear(self) -> bool:
        return self.audible and self._heard_well

    def hears(self, robot: int) -> bool:
        return bool(self._hearing & wire.bit_of(robot))

    def greet(self, packet: Packet, hello: Hello, own_id: int, now: int) -> bool:
        """False for a hello that a later one has overtaken."""
        if packet.sequence <= self._hello_sequence:
            return False
        self._hear(packet, now)
        passed = min(packet.sequence - self._hello_sequence, _LATELY) if self._hello_sequence else 1
        self._hellos_heard = (self._hellos_heard << passed | 1) % 2**_LATELY
        self._hello_sequence, self.presence = packet.sequence, hello.presence
        self.interval, self._hearing = hello.interval, hello.hearing
        if self.hears(own_id):
            self._answered_at = now
            self._heard_well = bool(hello.hearing & wire.bit_of(own_id) << 1)
        return True

    def receive(self, packet: Packet, contents: Contents, own_epoch: int, now: int) -> bool:
        """False for a repeated or very old packet."""
        if not self.inbox.admit(packet.sequence):
            return False
        self._hear(packet, now)
        self.owes_answer |= bool(contents.serial or contents.chunks or contents.wants)
        if (control := contents.control) is not None:
            self.owes_answer |= control.urgent
            ours = control.heard_epoch == own_epoch
            if ours and self.outbox.acknowledge(control.heard, control.acks, now):
                self._answered_at = now
            if packet.sequence > self._control_sequence:
                self._paced, self._control_sequence = control.paced, packet.sequence
        return True

    def judge(self, now: int, interval: int, too_slow: bool) -> None:
        limit = PATIENCE + _MISSED_HELLOS * self.interval
        if now - self.heard_at > limit:
            self.state = LinkState.SILENT
        elif now - self._answered_at > limit + _MISSED_HELLOS * interval + self.outbox.round_trip:
            self.state = LinkState.ONE_WAY
        elif too_slow or self.presence.paused or not self._paced:
            self.state = LinkState.SLOW
        else:
            self.state = LinkState.LIVE
        self.willing = not too_slow
        # Hellos come whether or not anything else does. A lower bar for staying prevents flapping.
        arrived = self._hellos_heard.bit_count()
        overdue = (now - self.heard_at) // max(self.interval, 1)
        self.audible = arrived - overdue >= _CLEAR[self.audible] and overdue <= 2

    @property
    def mistimed(self) -> bool:
        """One end found it too slow, and will until it is timed again."""
        return self.two_way and not (self.willing and self._paced)

    def post(self, update: PoseUpdate) -> None:
        record = wire.encode_serial(update.serial)
        pieces = [
            Piece(record, len(record) + sum(map(len, part[4:])), part) for part in update.parts
        ]
        if update.document:
            records = wire.encode_chunks(_DOCUMENT, update.serial, update.document)
            self.outbox.post(_DOCUMENT, update.serial, [Piece(r, len(r)) for r in records])
        else:
            self.outbox.post(_POSES, update.serial, pieces)

    def seal(
        self, own: tuple[int, int, bytes], datagrams: list[list[Piece]], urgent: bool, now: int
    ) -> list[Packet]:
        """Number the datagrams, and add the control to the last.

        `own` is the sender's id, its epoch, and any record that goes with its controls.
        """
        self.owes_answer = False
        control = (
            Control(
                self.epoch or 0, self.inbox.heard, urgent, self.willing, self.inbox.acks()
            ).encode()
            + own[2]
        )
        room = DATAGRAM_BYTES - HEADER_BYTES - len(control)
        if not datagrams or sum(piece.size for piece in datagrams[-1]) > room:
            datagrams = [*datagrams, []]
        sealed = []
        for pieces in datagrams:
            attachments = b"".join([piece.record for piece in pieces])
            attachments += control * (pieces is datagrams[-1])
            part = (pieces[0].part if pieces else None) or Part()
            sequence = self.outbox.number(now, urgent, pieces)
            sealed.append(Packet(own[0], self.robot, own[1], sequence, attachments, part))
        return sealed
