"""Which stamp of a teammate means the same moment as one of this robot's.

Hellos carry the stamp of the sender's present pose. Beside the receiver's own, and half a round
trip, that gives the offset between the two robots' stamps, whatever their clocks say.
"""

from __future__ import annotations

from collections import defaultdict, deque
from statistics import median_low

_SAMPLES = 3, 15  # hellos that an offset needs, and the most that it is the median of
_PACE_TICKS = 200  # over which the pace of the stamps is measured, and for which it is relied on
_GRAIN = 2  # ticks by which an offset may be wrong over a perfect link


class Clocks:
    def __init__(self, rate: float) -> None:
        self.wanted = False  # the robot or a teammate has observed another by stamp
        self._ticks, self._usual = 0, 1e9 / rate
        self._own: deque[tuple[int, int]] = deque(maxlen=_PACE_TICKS)  # ticks and stamps
        self._offsets: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_SAMPLES[1]))
        self._trips: dict[int, int] = {}

    def tick(self) -> None:
        self._ticks += 1

    def note(self, stamp: int) -> None:
        """The stamp of the robot's newest pose."""
        if self._own and self._own[-1][0] == self._ticks:
            self._own.pop()
        self._own.append((self._ticks, stamp))

    @property
    def _pace(self) -> float:
        """Nanoseconds a tick. A bag may be played at any speed, and a clock may leap."""
        if len(own := list(self._own)) < 3:
            return self._usual
        half = len(own) // 4 or 1
        paces = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(own[::half], own[half::half])]
        return max(median_low(paces), 0.0)

    @property
    def now(self) -> int | None:
        if not self._own or (age := self._ticks - self._own[-1][0]) > _PACE_TICKS:
            return None
        return min(self._own[-1][1] + round(age * self._pace), 2**63 - 1)

    def hear(self, robot: int, stamp: int, round_trip: int) -> None:
        """A teammate's `now`, over a link of so many ticks."""
        self.wanted, self._trips[robot] = True, round_trip
        if (now := self.now) is not None:
            self._offsets[robot].append(stamp - now)

    def offset(self, robot: int) -> int | None:
        """Zero where the clocks agree as far as the link can tell, as they then know better."""
        if len(self._offsets.get(robot, ())) < _SAMPLES[0]:
            return None
        pace, trip = self._pace, self._trips[robot]
        offset = median_low(self._offsets[robot]) + round(pace * trip / 2)
        return offset * (abs(offset) > pace * (_GRAIN + trip / 4))
