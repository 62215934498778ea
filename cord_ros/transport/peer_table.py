"""Who is out there: a link to each robot that was heard or named, and ids that are used twice."""

from __future__ import annotations

import math
from collections import defaultdict, deque

from cord_ros.interface.views import LinkState, LinkStatus
from cord_ros.transport.link import PATIENCE, Link
from cord_ros.transport.packet import Packet, Refused

_SLOW_RATIO = 8  # a link this much slower than the robot's best is not waited for
_RIVALRY = 3 * PATIENCE  # ticks: longer than packets linger after a restart
_FORGIVEN = 400  # ticks
_FOREIGN_PACKETS = 3


class PeerTable:
    def __init__(self) -> None:
        self.everyone: dict[int, Link] = {}  # with the base stations
        self._retired: dict[int, deque[Link]] = defaultdict(lambda: deque(maxlen=4))
        self._changed_at: dict[int, int] = {}  # the tick at which each id last changed hands
        self._rivalry: dict[int, tuple[int, int]] = {}  # first and last tick that two epochs spoke
        self._foreign: dict[int, tuple[str, int, int]] = {}  # complaint, packets, last tick

    @property
    def links(self) -> dict[int, Link]:
        """To teammates. Nothing outside the exchange learns of a base station."""
        return {robot: link for robot, link in self.everyone.items() if not link.listens}

    def open(self, robot: int, now: int) -> Link:
        if robot not in self.everyone:
            self.everyone[robot] = Link(robot, now)
        return self.everyone[robot]

    def link_for(self, packet: Packet, now: int) -> Link:
        link = self.open(packet.sender, now)
        if link.epoch not in (None, packet.epoch):
            retired = self._retired[link.robot]
            earlier = next((old for old in retired if old.epoch == packet.epoch), None)
            if earlier is not None:
                if now - link.heard_at <= PATIENCE + link.interval:
                    self.note_rival(link.robot, link.heard_at)
                    # Twins take turns, so that the team hears what both have measured.
                    due = now - self._changed_at.get(link.robot, now) > PATIENCE
                    if not (due and link.robot in self.duplicates(now)):
                        raise Refused("packet from an earlier start")
                retired.remove(earlier)
            retired.append(link)
            self._changed_at[link.robot] = now
            link = self.everyone[link.robot] = link.successor(now, earlier)
        return link

    def note_rival(self, robot: int, both_spoke: int) -> None:
        first, last = self._rivalry.get(robot, (both_spoke, both_spoke))
        self._rivalry[robot] = (both_spoke if both_spoke - last > _FORGIVEN else first, both_spoke)

    def duplicates(self, now: int) -> list[int]:
        return [
            robot
            for robot, (first, last) in sorted(self._rivalry.items())
            if last - first > _RIVALRY and now - last <= _FORGIVEN
        ]

    def has_rivals(self, now: int) -> bool:
        return any(now - last <= _FORGIVEN for _, last in self._rivalry.values())

    def note_foreigner(self, robot: int, complaint: str, now: int) -> None:
        before, count, last = self._foreign.get(robot, (complaint, 0, now))
        again = before == complaint and now - last <= _FORGIVEN
        self._foreign[robot] = (complaint, count * again + 1, now)

    def foreigners(self, now: int) -> list[str]:
        """What is wrong with each. A robot whose other datagrams are sound has only lost some."""
        heard = {link.robot for link in self.audience()}
        return [
            f"robot {robot} {complaint}"
            for robot, (complaint, count, last) in sorted(self._foreign.items())
            if count >= _FOREIGN_PACKETS and now - last <= _FORGIVEN and robot not in heard
        ]

    def judge(self, now: int, interval: int, paused: bool) -> None:
        trips = [(link, link.outbox.round_trip) for link in self.everyone.values()]
        best = min((trip for k, trip in trips if trip and k.two_way and not k.listens), default=0)
        limit = max(PATIENCE, _SLOW_RATIO * best)
        for link, trip in trips:
            # The lower bar for coming back keeps a link near the limit from flapping.
            link.judge(now, interval, paused or trip > limit * (1.0 if link.willing else 0.75))

    def in_reach(self) -> list[Link]:
        return [link for link in self.audience() if not link.listens]

    def audience(self) -> list[Link]:
        """All that a hello reaches."""
        return [
            link
            for link in self.everyone.values()
            if link.epoch is not None and link.state != LinkState.SILENT
        ]

    def statuses(self, now: int, rate: float) -> tuple[LinkStatus, ...]:
        return tuple(
            LinkStatus(
                robot,
                link.state,
                math.inf if link.epoch is None else (now - link.heard_at) / rate,
                link.outbox.loss,
                link.outbox.round_trip / rate,
            )
            for robot, link in sorted(self.links.items())
        )
