"""Plays a mission into live nodes, never faster than they take it in."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from cord_ros.formats.recording import Entry
from cord_ros.frontends import messages
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.remote import Remote

_WINDOW = qos.INPUT_DEPTH // 2  # messages on their way to one node
_BURST = 0.05  # seconds of sending, after which the caller gets a turn


@dataclass(frozen=True)
class Mission:
    entries: Iterable[Entry]  # in order of time
    clock: int | None = None  # nanoseconds at time 0, if /clock is to be published
    speed: float = 1.0


class Player:
    def __init__(self, node: Node, mission: Mission, remotes: Mapping[int, Remote]) -> None:
        self._mission, self._remotes = mission, remotes
        self._entries = iter(mission.entries)
        self._next = next(self._entries, None)
        self._played_at: float | None = None
        self.position = 0.0  # seconds of the mission
        if mission.clock is not None:
            self._clock = publisher(node, Clock, "/clock", qos.stream(1))

    @property
    def finished(self) -> bool:
        return self._next is None

    @property
    def now(self) -> int:
        """Nanoseconds, on the clock that the nodes use."""
        if self._mission.clock is None:
            return time.time_ns()
        return self._mission.clock + round(self.position * 1e9)

    def play(self) -> None:
        """Send what is due. The mission's time stands still for a node that is behind."""
        started = time.monotonic()
        due = self.position + (started - (self._played_at or started)) * self._mission.speed
        self._played_at = started
        while (entry := self._next) and entry.time <= due:
            self.position = max(self.position, entry.time)
            remote = self._remotes.get(entry.robot)
            if (remote and remote.backlog >= _WINDOW) or time.monotonic() > started + _BURST:
                break
            if remote:
                self._send(remote, entry)
            self._next = next(self._entries, None)
        if self._next and self._next.time > due:
            self.position = due
        if self._mission.clock is not None:
            self._clock.publish(Clock(clock=messages.time_message(make, self.now)))

    def _send(self, remote: Remote, entry: Entry) -> None:
        if entry.odometry is not None:
            frames = (f"robot{entry.robot}/{name}" for name in ("odom", "base_link"))
            remote.send("odom", messages.odometry_to_message(make, *entry.odometry, *frames))
        if entry.factors is not None:
            for message in messages.factors_to_messages(make, entry.factors, self.now):
                remote.send("factors", message)
        if entry.scan is not None:
            remote.send("points", entry.scan)
