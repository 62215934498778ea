"""How old each robot's news is, also when others have carried it.

Every hello says how many pages its sender has logged. Whoever holds that many has all its news as
of that hello, and passes this on with the time since. No two clocks are ever compared.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from cord_ros.transport.link import Link
from cord_ros.transport.logs import Logs
from cord_ros.transport.wire import AGE_BYTES, AGE_UNIT, UPTIME_UNIT, Age, encode_ages

_SHARE = 0.02  # of a robot's bytes, that ages take between two meetings
_GREETINGS = 3  # hellos after a meeting, that carry all the ages
_MOST = 16  # in one hello
_WAITING = 8  # claims a robot, whose pages have yet to come


class _Claim(NamedTuple):
    said: Age
    at: float  # when its robot made it, by this one's clock

    def follows(self, other: _Claim | None) -> bool:
        if other is None:
            return True
        # Time in flight is not counted, so an age that went to and fro would seem ever newer.
        if self.said.epoch == other.said.epoch:
            return self.said.uptime > other.said.uptime
        return self.at > other.at


class Ages:
    def __init__(self, logs: Logs) -> None:
        self.clock = 0.0  # seconds since the robot started
        self.lives: list[tuple[int, int, float, float]] = []  # robot, log, and from when to when
        self._logs = logs
        self._held: dict[int, _Claim] = {}
        self._waiting: dict[int, list[_Claim]] = defaultdict(list)
        self._greetings = self._turn = self._spent = 0
        self._credit = 0.0  # bytes

    def seconds(self) -> dict[int, float]:
        """By robot: since the last moment of which all its measurements are known to be here."""
        return {robot: max(self.clock - self._held[robot].at, 0.0) for robot in self._known()}

    def _known(self) -> list[int]:
        for robot, claims in self._waiting.items():
            self._settle(robot, claims)
        return sorted(self._held)

    def hear(self, said: Age) -> None:
        claim, claims = _Claim(said, self.clock - said.age * AGE_UNIT), self._waiting[said.robot]
        self._settle(said.robot, claims)
        if claim.follows(claims[-1] if claims else self._held.get(said.robot)):
            claims[_WAITING - 1 :] = [claim]  # the oldest stay, for a robot that is always behind
            self.lives.append(
                (said.robot, said.log, claim.at - said.uptime * UPTIME_UNIT, claim.at)
            )

    def _settle(self, robot: int, claims: list[_Claim]) -> None:
        for k in reversed(range(len(claims))):
            if claims[k].said.pages <= self._logs.totals[robot]:
                self._held[robot] = claims[k]
                del claims[: k + 1]
                return

    def meet(self) -> None:
        self._greetings = _GREETINGS

    def announcement(self, audience: Sequence[Link], spent: int, room: int) -> bytes:
        """For a hello: of robots that some in reach do not hear. `spent` is all bytes so far."""
        earned, self._spent = _SHARE * (spent - self._spent) / max(len(audience), 1), spent
        self._credit = min(self._credit + earned, _MOST * AGE_BYTES)
        wanted = [
            robot
            for robot in self._known()
            if any(robot != link.robot and not link.hears(robot) for link in audience)
        ]
        free = self._greetings > 0 or any(link.listens for link in audience)
        self._greetings = max(self._greetings - 1, 0)
        afforded = _MOST if free else int(self._credit / AGE_BYTES)
        if (count := min(len(wanted), afforded, room // AGE_BYTES - 1)) <= 0:
            return b""
        self._credit -= 0 if free else count * AGE_BYTES
        start, self._turn = self._turn % len(wanted), self._turn % len(wanted) + count
        claims = (self._held[robot] for robot in (2 * wanted)[start : start + count])
        return encode_ages(
            said._replace(age=min(math.ceil(max(self.clock - at, 0) / AGE_UNIT), 2**32 - 1))
            for said, at in claims
        )
