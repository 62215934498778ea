"""Latest-wins documents over lossy datagrams: only what was lost is sent again."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from cord_ros.interface.updates import Part
from cord_ros.transport.packet import DATAGRAM_BYTES, HEADER_BYTES
from cord_ros.transport.wire import Chunk

_ACK_WINDOW = 1024
_LATELY = 24  # datagrams
_MAX_IN_FLIGHT = 8192
MAX_BURST = 128  # datagrams a tick: socket buffers drop more
_MAX_REPEATS, _SPARE_DATAGRAMS = 4, 12
_TICKS_A_COPY = 4
_STRAGGLERS = 4
_ACCEPTED_RISK = 0.1  # that a document needs another round trip


@dataclass(slots=True)
class Piece:
    """What must arrive whole: a record, and for poses the packet's fields that go with it."""

    record: bytes
    size: int
    part: Part | None = None
    sent: int = 0
    sent_at: int = 0
    due: int = 0
    arrived: bool = False


class Outbox:
    def __init__(self, sequence: int = 0) -> None:
        self.sequence = self._first = sequence
        self.loss = 0.0
        self._missed = 0.0  # as `loss`, but late datagrams count too: repeats also beat jitter
        self._judged = 0
        self._heard = 0
        self._round_trips: deque[int] = deque(maxlen=16)
        self._versions: dict[int, int] = {}
        self._pending: dict[int, list[Piece]] = {}
        self._in_flight: dict[int, tuple[int, bool, list[Piece]]] = {}

    @property
    def round_trip(self) -> int:
        """Ticks, typically; 0 until measured."""
        return sorted(self._round_trips)[len(self._round_trips) // 2] if self._round_trips else 0

    @property
    def idle(self) -> bool:
        return not self._pending

    def version(self, slot: int) -> int:
        return self._versions.get(slot, 0)

    def post(self, slot: int, version: int, pieces: list[Piece]) -> None:
        self._versions[slot], self._pending[slot] = version, pieces

    def delivered(self, slot: int) -> bool:
        return all(piece.arrived for piece in self._pending.get(slot, ()))

    def due(self, now: int, budget: float) -> tuple[list[list[Piece]], bool]:
        """Pieces to send, a list a datagram, and whether the budget held any back."""
        datagrams: list[list[Piece]] = []
        room, timeout = 0, max(self._round_trips, default=-1) + 1
        typical = min(self.round_trip + 1, timeout) if self._pending else 0

        for slot in sorted(self._pending):
            pieces = self._pending[slot] = [p for p in self._pending[slot] if not p.arrived]
            repeats = self._repeats(len(pieces))
            # A document's last few pieces are cheap to repeat, and the step waits for them.
            wait = typical if len(pieces) <= _STRAGGLERS else timeout
            for piece in pieces:
                # An outage passes for one long round trip, which must not outlast newer ones.
                if piece.due > now and not 0 < wait <= now - piece.sent_at:
                    continue
                opens = piece.size > room or piece.part is not None
                budget -= piece.size + opens * HEADER_BYTES
                if budget < 0 or (opens and len(datagrams) == MAX_BURST):
                    return datagrams, True
                if opens:
                    datagrams.append([])
                    room = DATAGRAM_BYTES - HEADER_BYTES
                datagrams[-1].append(piece)
                room -= piece.size
                piece.sent, piece.sent_at = piece.sent + 1, now
                piece.due = now + (1 if piece.sent % repeats else timeout or _backoff(piece.sent))
            if not pieces:
                del self._pending[slot]
        return datagrams, False

    def number(self, now: int, urgent: bool, pieces: list[Piece]) -> int:
        """The sequence number of a datagram that is about to leave."""
        self.sequence += 1
        if urgent or pieces:
            self._in_flight[self.sequence] = (now, urgent, pieces)
        self._in_flight.pop(self.sequence - _MAX_IN_FLIGHT, None)
        return self.sequence

    def acknowledge(self, heard: int, acks: int, now: int) -> bool:
        """Returns whether this was news."""
        if heard > self.sequence:
            return False
        news, bits = heard > self._heard, f"{acks:b}"[::-1] if acks else ""
        for back, bit in enumerate(bits):
            if bit == "1" and (flight := self._in_flight.pop(heard - back, None)):
                sent, urgent, pieces = flight
                for piece in pieces:
                    piece.arrived = True
                if heard - back <= self._heard:
                    self.loss = max(self.loss - self._gain(), 0.0)
                elif urgent and back == 0:
                    self._round_trips.append(now + 1 - sent)
        for bit in bits[: max(heard - max(self._heard, self._first), 0)]:
            self._judged += 1
            gain, missed = self._gain(), bit == "0"
            self._missed += gain * (missed - self._missed)
            self.loss += gain * (missed - self.loss)
        self._heard = max(self._heard, heard)
        return news

    def _gain(self) -> float:
        return 1.0 / min(self._judged + 4, 128)

    def _repeats(self, pieces: int) -> int:
        """Copies in a row, to save a round trip: the longer that is, the more it is worth."""
        if self._missed * pieces <= _ACCEPTED_RISK:
            return 1
        needed = math.log(_ACCEPTED_RISK / pieces) / math.log(min(self._missed, 0.9))
        worth = round(self.round_trip / _TICKS_A_COPY)
        return min(math.ceil(needed), max(_SPARE_DATAGRAMS // pieces, worth, 1), _MAX_REPEATS)


def _backoff(sent: int) -> int:
    """While no round trip is known: try briskly, then ever more slowly."""
    return 2 ** min(max(sent - 2, 1), 6)


class Reassembly:
    def __init__(self, heard: int = 0) -> None:
        """All up to `heard` count as repeats."""
        self.heard, self._bits = heard, (1 << min(heard, _ACK_WINDOW)) - 1
        self._unreported: deque[int] = deque([1], maxlen=8)  # lowest arrival between two reports
        self._versions: dict[int, int] = {}
        self._partial: dict[int, dict[int, bytes]] = {}

    def admit(self, sequence: int) -> bool:
        """Note an arrival. False for a repeat, or for one too old to tell."""
        if sequence > self.heard:
            self._bits <<= min(sequence - self.heard, _ACK_WINDOW)
            self._bits &= (1 << _ACK_WINDOW) - 1
            self.heard = sequence
        back = self.heard - sequence
        if back >= _ACK_WINDOW or self._bits >> back & 1:
            return False
        self._bits |= 1 << back
        self._unreported[-1] = min(self._unreported[-1], sequence)
        return True

    @property
    def arrivals(self) -> float:
        """The share of the last few datagrams that came."""
        return ((self._bits & 2**_LATELY - 1).bit_count() + 1) / (min(self.heard, _LATELY) + 1)

    def acks(self) -> int:
        """Each arrival is in several reports, as those get lost too."""
        span = min(max(self.heard - min(self._unreported) + 1, 16), _ACK_WINDOW)
        self._unreported.append(self.heard + 1)
        return self._bits & ((1 << span) - 1)

    def assemble(self, chunk: Chunk) -> bytes | None:
        """The document, if this chunk completes it."""
        slot = chunk.slot
        if chunk.version > self._versions.get(slot, 0):
            self._versions[slot], self._partial[slot] = chunk.version, {}
        if chunk.version != self._versions.get(slot) or slot not in self._partial:
            return None
        parts = self._partial[slot]
        parts[chunk.number] = chunk.data
        if len(parts) < chunk.total:
            return None
        return b"".join(data for _, data in sorted(self._partial.pop(slot).items()))
