"""All of a robot's links: who is out there, which packets to believe, and the byte cap."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable

from cord_ros.graph.keys import MAX_ROBOTS
from cord_ros.settings import Settings
from cord_ros.team.packet import DATAGRAM_BYTES, PROTOCOL, Packet
from cord_ros.team.radio.link import PATIENCE, Link
from cord_ros.team.radio.wire import Control, Malformed
from cord_ros.team.views import LinkStatus

MAX_NEIGHBOURS = 256
MAX_PACKET_BYTES = 65536
_BEACON_TICKS = 100
_SLOW_RATIO = 8  # a link this much slower than the robot's best is not waited for


class Radio:
    def __init__(self, robot: int, epoch: int, settings: Settings, faults: Counter[str]) -> None:
        self.robot, self.epoch = robot, epoch
        self.now = 0
        self.links: dict[int, Link] = {}
        self.bytes_sent = 0
        self._faults = faults
        self._rate = settings.rate
        self._cap = settings.max_bytes_per_second / settings.rate or math.inf
        self._retired: dict[int, deque[Link]] = defaultdict(lambda: deque(maxlen=4))
        self._rivalry: dict[int, tuple[int, int]] = {}  # first and last tick that two epochs spoke

    def open(self, robot: int) -> Link | None:
        if robot not in self.links:
            if len(self.links) >= MAX_NEIGHBOURS:
                self._faults["too many neighbours"] += 1
                return None
            self.links[robot] = Link(robot, self.now)
        return self.links[robot]

    def receive(self, packet: Packet) -> None:
        if fault := self._screen(packet) or self._deliver(packet):
            self._faults[fault] += 1

    def _screen(self, packet: Packet) -> str | None:
        if packet.size > MAX_PACKET_BYTES:
            return "packet too large"
        if packet.protocol != PROTOCOL:
            return "packet of an unknown protocol"
        if not packet.intact():
            return "packet damaged"
        if packet.receiver != self.robot or packet.sender >= MAX_ROBOTS:
            return "packet misaddressed"
        return None

    def _deliver(self, packet: Packet) -> str | None:
        if packet.sender == self.robot:
            if packet.epoch != self.epoch:
                self._note_rival(self.robot, self.now)
            return None
        if (link := self.open(packet.sender)) is None:
            return None
        if link.epoch not in (None, packet.epoch):
            retired = self._retired[link.robot]
            earlier = next((old for old in retired if old.epoch == packet.epoch), None)
            if earlier is not None:
                if self.now - link.heard_at <= PATIENCE:
                    self._note_rival(link.robot, link.heard_at)
                    return "packet from an earlier start"
                retired.remove(earlier)
            retired.append(link)
            link = self.links[link.robot] = link.successor(self.now, earlier)
        try:
            return None if link.receive(packet, self.epoch, self.now) else "packet repeated"
        except Malformed:
            return "packet malformed"

    def _note_rival(self, robot: int, both_spoke: int) -> None:
        first, last = self._rivalry.get(robot, (both_spoke, both_spoke))
        lapsed = both_spoke - last > 4 * _BEACON_TICKS
        self._rivalry[robot] = (both_spoke if lapsed else first, both_spoke)

    def duplicates(self) -> list[int]:
        """Ids under which two robots have spoken for longer than packets linger after a restart."""
        return [
            robot
            for robot, (first, last) in sorted(self._rivalry.items())
            if last - first > 3 * PATIENCE and self.now - last <= 4 * _BEACON_TICKS
        ]

    def begin_tick(self, paused: bool) -> None:
        self.now += 1
        trips = [link.outbox.round_trip for link in self.links.values() if link.two_way]
        limit = max(PATIENCE, _SLOW_RATIO * min((t for t in trips if t), default=0))
        interval = self._interval()
        for link in self.links.values():
            # The lower bar for coming back keeps a link near the limit from flapping.
            slow = link.outbox.round_trip > limit * (1.0 if link.willing else 0.75)
            link.judge(self.now, interval, paused or slow)

    def transmit(self, control: Callable[[Link], Control]) -> list[Packet]:
        packets = []
        if self.now % _BEACON_TICKS == 2:  # a second robot with this id would hear it
            packets.append(Packet(self.robot, self.robot, self.epoch).sealed())
        interval, allowance = self._interval(), self._allowance()
        for link in self.links.values():
            own = control(link)._replace(interval=interval)
            packets += link.transmit(self.robot, self.epoch, own, self.now, allowance)
        self.bytes_sent += sum(packet.size for packet in packets)
        return packets

    def _allowance(self) -> float:
        return max(self._cap - 1.0, 0.5 * self._cap) / max(len(self.links), 1)  # 1 for the beacon

    def _interval(self) -> int:
        """Heartbeats thin out with the number of neighbours, to keep their sum small."""
        starved = 2 * DATAGRAM_BYTES / self._allowance()
        return int(min(max(12, len(self.links) * max(4.0, self._rate / 5), starved), 2**16 - 1))

    def statuses(self) -> tuple[LinkStatus, ...]:
        return tuple(
            LinkStatus(
                robot,
                link.state,
                math.inf if link.epoch is None else (self.now - link.heard_at) / self._rate,
                link.outbox.loss,
                link.outbox.round_trip / self._rate,
            )
            for robot, link in sorted(self.links.items())
        )
