"""Plays a mission into live nodes, never faster than they take it in."""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from cord_ros.emulation.reach import Coverage
from cord_ros.formats.bags.recording import Entry, played_frames, played_scanner
from cord_ros.frontends import messages, observed
from cord_ros.frontends.laser_scan import scan_to_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.runner.remote import Remote

_WINDOW = qos.INPUT_DEPTH // 2  # messages on their way to one node
_BURST = 0.05  # seconds of sending, after which the caller gets a turn
_REACH_PERIOD = 0.1  # seconds


@dataclass(frozen=True)
class Playback:
    entries: Iterable[Entry]  # in order of time
    clock: int | None = None  # nanoseconds at time 0, if /clock is to be published
    speed: float = 1.0
    coverage: Coverage | None = None  # of a range-limited radio


class Player:
    def __init__(self, node: Node, mission: Playback, remotes: Mapping[int, Remote]) -> None:
        self._mission, self._remotes = mission, remotes
        self._entries = iter(mission.entries)
        self._next = next(self._entries, None)
        self._played_at: float | None = None
        self._reach_due = 0.0
        self._told: dict[int, list[Entry]] = defaultdict(list)  # by robot, without clouds
        self._owed: dict[int, deque[Entry]] = {}  # to the robots whose nodes have restarted
        self._awaited: set[int] = set()  # those of them that have yet to connect
        self.position = 0.0  # seconds of the mission
        if mission.clock is not None:
            self._clock = publisher(node, Clock, "/clock", qos.stream(1))

    @property
    def finished(self) -> bool:
        return self._next is None and not self._owed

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
        if self._owed:
            return
        while (entry := self._next) and entry.time <= due:
            self.position = max(self.position, entry.time)
            remote = self._remotes.get(entry.robot)
            if (remote and remote.backlog >= _WINDOW) or time.monotonic() > started + _BURST:
                break
            if remote:
                self._send(remote, entry)
                if entry.scan is None:
                    self._told[entry.robot].append(entry)
            self._next = next(self._entries, None)
        if self._next and self._next.time > due:
            self.position = due
        if self._mission.clock is not None:
            self._clock.publish(Clock(clock=messages.time_message(make, self.now)))

    def tell_reach(self) -> None:
        """Over and over, so that a node that comes late or comes back hears it too."""
        if self._mission.coverage and time.monotonic() >= self._reach_due:
            self._reach_due = time.monotonic() + _REACH_PERIOD
            chances = self._mission.coverage.chances(self.position if self._next else math.inf)
            for robot, remote in self._remotes.items():
                remote.set_reach(chances[robot])

    def owe(self, robot: int) -> None:
        """Nothing says what a dead node had stored, so its successor is told everything."""
        self._owed[robot] = deque(self._told[robot])
        self._awaited.add(robot)

    def repay(self) -> list[int]:
        """Send again what is owed. Returns the robots that have just come back, still unsent to."""
        back = [robot for robot in self._awaited if self._remotes[robot].connected]
        until = time.monotonic() + _BURST
        for robot in self._owed.keys() - self._awaited:
            owed, remote = self._owed[robot], self._remotes[robot]
            while owed and remote.backlog < _WINDOW and time.monotonic() < until:
                self._send(remote, owed.popleft(), repeat=True)
            if not owed:
                del self._owed[robot]
        self._awaited.difference_update(back)
        return back

    def _send(self, remote: Remote, entry: Entry, repeat: bool = False) -> None:
        if entry.odometry is not None:
            frames = played_frames(entry.robot)
            odometry = messages.odometry_to_message(make, *entry.odometry, *frames)
            remote.send("odom", odometry, repeat)
        if entry.factors is not None:
            for message in messages.factors_to_messages(make, entry.factors, self.now):
                remote.send("factors", message, repeat)
        if entry.observations is not None:
            for kind, message in observed.to_messages(make, entry.observations, self.now):
                remote.send(observed.TOPICS[kind], message, repeat)
        if entry.laser is not None:
            scan = scan_to_message(make, entry.laser, played_scanner(entry.robot))
            remote.send("scan", scan, repeat)
        if entry.scan is not None:
            remote.send("points", entry.scan)
