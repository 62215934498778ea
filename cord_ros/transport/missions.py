"""Keeps missions apart, and passes on which logs have been set aside.

Every hello names its mission by a number. A robot that hears a higher one lists the logs that it
knows, and is told which of them that mission has ended. So a robot follows only a mission that came
after its own, and one from another team changes nothing.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, islice

from cord_ros.transport.packet import EVERYONE, Packet
from cord_ros.transport.wire import MOST_CALLED, Call, Contents, LogId, Purpose

_MOST_GONE = 16_384
_MOST_HEARD = 4096
_PLEA_TICKS = 4, 200  # between two: at first, and once refused
_PATIENCE, _FORGOTTEN = 100, 400  # ticks


class Mission:
    """What a robot keeps when it sets all else aside."""

    def __init__(self) -> None:
        self.number = 0  # until it has heard of a new one
        self.gone: dict[LogId, None] = {}  # the newest last

    def end(self, logs: Iterable[LogId]) -> None:
        self.gone.update(dict.fromkeys(logs))
        for log in list(islice(self.gone, max(len(self.gone) - _MOST_GONE, 0))):
            del self.gone[log]


class MissionTracker:
    """`known` gives the logs that this robot writes, and then those that it holds."""

    def __init__(
        self, mission: Mission, known: Callable[[], Iterable[LogId]], faults: Counter[str]
    ) -> None:
        self.calls: dict[int, Call] = {}  # to be sent, by receiver
        self.ended: list[LogId] = []  # for the robot to set aside
        self.summons = 0  # the later mission that it is to join
        self._mission, self._known, self._faults = mission, known, faults
        self._missions: dict[tuple[int, int], int] = {}  # by robot and epoch
        self._others: dict[int, tuple[int, int, int]] = {}  # mission, first and last tick
        self._next_plea: dict[int, int] = {}

    def admits(self, packet: Packet, contents: Contents, epoch: int, now: int) -> bool:
        """Whether a datagram is of this mission. `epoch` is the robot's own."""
        ours, sender = self._mission.number, (packet.sender, packet.epoch)
        if packet.receiver == EVERYONE:
            if len(self._missions) >= _MOST_HEARD:
                self._missions.clear()
            self._missions[sender] = packet.mission
            if packet.mission != ours:
                self._note_other(packet, now)
                return False
            self._others.pop(packet.sender, None)
        else:
            # Only a robot of this mission takes in its hellos, and so learns its epoch.
            answers = contents.control is not None and contents.control.heard_epoch == epoch
            if not answers and self._missions.get(sender, 0) != ours:
                return False
        if gone := self._mission.gone:
            named = chain(contents.vector, contents.reaches, (page[0] for page in contents.pages))
            if stale := [log for log in named if log in gone]:
                self.calls[packet.sender] = Call(Purpose.GONE, packet.epoch, 0, stale[:MOST_CALLED])
        return True

    def _note_other(self, packet: Packet, now: int) -> None:
        robot, theirs = packet.sender, packet.mission
        before, first, last = self._others.get(robot, (theirs, now, now))
        again = before == theirs and now - last <= _FORGOTTEN
        self._others[robot] = theirs, first if again else now, now
        if theirs > self._mission.number and now >= self._next_plea.get(robot, 0):
            logs = islice(chain(self._known(), reversed(self._mission.gone)), MOST_CALLED)
            self.calls[robot] = Call(Purpose.PLEA, packet.epoch, 0, list(dict.fromkeys(logs)))
            self._next_plea[robot] = now + _PLEA_TICKS[0]

    def hear(self, packet: Packet, call: Call, now: int) -> None:
        ours, gone, robot = self._mission.number, self._mission.gone, packet.sender
        if call.purpose == Purpose.PLEA and packet.mission < ours:
            ended = [log for log in call.logs if log in gone]
            # It will have to call others in turn, so it gets more than it asked for.
            logs = dict.fromkeys(islice(chain(ended, reversed(gone)), MOST_CALLED * bool(ended)))
            self.calls[robot] = Call(Purpose.GONE, packet.epoch, 0, list(logs))
            self._faults[f"robot {robot} came from an earlier mission"] += bool(ended)
        elif call.purpose == Purpose.GONE and packet.mission == ours:
            self.ended += call.logs
        elif call.purpose == Purpose.GONE and packet.mission > ours:
            if call.logs or not ours:
                self.summons, self.ended = packet.mission, self.ended + call.logs
            else:
                self._next_plea[robot] = now + _PLEA_TICKS[1]

    def strangers(self, now: int) -> list[tuple[int, int]]:
        """Robots that stay in another mission, and which."""
        return [
            (robot, mission)
            for robot, (mission, first, last) in sorted(self._others.items())
            if last - first > _PATIENCE and now - last <= _FORGOTTEN
        ]
