"""With a team key, tells live datagrams from recorded ones, with no clock and no stored state.

A teammate counts once it has echoed this robot's epoch, which is new at every start. From then on
each of its sequence numbers counts once.
"""

from __future__ import annotations

from cord_ros.transport.channel import Reassembly
from cord_ros.transport.packet import EVERYONE, Packet, Refused
from cord_ros.transport.wire import Call, Purpose

_KNOCKS = 10  # ticks in a row, for each datagram of a robot that has yet to answer
_MOST_KNOWN = 16_384


class Handshake:
    def __init__(self) -> None:
        # Hellos, and all else.
        self._seen: dict[tuple[int, int], tuple[Reassembly, Reassembly]] = {}
        self._knocks: dict[tuple[int, int], int] = {}  # that are left. All are by robot and epoch.
        self._answering: list[tuple[int, int]] = []

    def admits(self, packet: Packet) -> bool:
        if (seen := self._seen.get((packet.sender, packet.epoch))) is None:
            self._knocks[packet.sender, packet.epoch] = _KNOCKS
            return False
        hello = packet.receiver == EVERYONE
        if not seen[not hello].admit(packet.sequence):
            raise Refused("packet repeated")
        return not hello or packet.sequence == seen[0].heard

    def hear(self, packet: Packet, call: Call) -> bool:
        """A call that echoes this robot's epoch. True if its sender is new."""
        sender = packet.sender, packet.epoch
        if call.purpose == Purpose.KNOCK and sender not in self._answering:
            self._answering.append(sender)
        self._knocks.pop(sender, None)
        if new := sender not in self._seen and len(self._seen) < _MOST_KNOWN:
            self._seen[sender] = Reassembly(call.hellos), Reassembly(packet.sequence)
        return new

    def calls(self) -> list[tuple[int, Call]]:
        """That are due in this tick, each with its receiver."""
        due = [(r, Call(Purpose.WELCOME, epoch, 0, [])) for r, epoch in self._answering]
        due += [(r, Call(Purpose.KNOCK, epoch, 0, [])) for r, epoch in self._knocks]
        self._knocks = {sender: left - 1 for sender, left in self._knocks.items() if left > 1}
        self._answering = []
        return due
