"""When a scan's beams were measured: how late its stamp is, and which end came first."""

from __future__ import annotations

from collections import deque

import numpy as np

from cord_ros.laser.matching.icp import register
from cord_ros.laser.matching.scan import Scan, Timing, View
from cord_ros.laser.matching.surface import Surface, cells_of, means
from cord_ros.laser.matching.wheels import Wheels
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Pose, variances
from cord_ros.laser.tuning import SECOND, TUNING

_DELAYS = np.arange(-30, 101) * (SECOND // 100)  # that are tried
_FAR = SECOND // 10  # between two delays, from which the wrong one harms the map
_YAW_SIGMA = 0.006  # radians between the wheels' turn and the scans', from one scan to the next
_SKEW = 0.015  # radians turned during a sweep, from which its order shows
_LIKELY, _CERTAIN = 6.0, 30.0  # log-likelihood ratios
_MEMORY = 1000  # pairs of scans, as clocks drift
_BASELINE = 12  # matched scans between two whose skews are compared; neighbours are skewed alike
_LOOSE = np.linalg.inv(variances(0.1, 0.1))


class ScanTimer:
    """The timing as the user has set it, and else as far as it is known."""

    def __init__(self, options: LaserOptions) -> None:
        self._options, self._delay, self._order = options, DelayEstimator(), OrderEstimator()
        self._recent: deque[tuple[Scan, Pose]] = deque(maxlen=_BASELINE)

    @property
    def timing(self) -> Timing:
        seconds, order = self._options.scan_delay, self._options.scan_order
        delay = self._delay.delay if seconds is None else round(seconds * SECOND)
        return Timing(delay, self._order.reversed if order == "auto" else order == "reversed")

    def interrupt(self) -> None:
        """The next scan's pose does not follow from the last one's."""
        self._recent.clear()
        self._delay.pending.clear()

    def add(self, scan: Scan, pose: Pose, wheels: Wheels) -> None:
        """A scan whose heading the walls have fixed."""
        delay, recent = self.timing.delay, self._recent
        if recent:
            # Whatever the timing was taken to be, a fit is right for the middle of its sweep.
            turn, middles = recent[-1][1].to(pose).yaw, []
            for sign, each in ((-1, recent[-1][0]), (1, scan)):
                middles.append(each.stamp + each.duration // 2)
                turn += sign * wheels.step(each.stamp - delay, middles[-1] - delay).yaw
            self._delay.add(middles[0], middles[1], turn, wheels)
            self._order.add(recent[0][0], scan, recent[0][1].to(pose), wheels, delay)
        recent.append((scan, pose))

    @property
    def findings(self) -> list[str]:
        """Of what the user left open. Each completes a sentence that begins with "The scans"."""
        found, delay, order = [], self._delay, self._order
        if self._options.scan_delay is None and (delay.known or delay.delay):
            found.append(str(delay))
        if self._options.scan_order == "auto" and (order.known or order.reversed):
            found.append(str(order))
        return found

    @property
    def complaints(self) -> list[str]:
        """Likewise, of what the user has set and the scans contradict."""
        delay, reverse = self.timing
        found: list[object] = []
        if self._delay.known and _DELAYS[0] <= delay <= _DELAYS[-1]:
            found += [self._delay] * (abs(delay - self._delay.delay) >= _FAR)
        found += [self._order] * (self._order.known and self._order.reversed != reverse)
        return [f"{truth}, but another value is set, which blurs the map" for truth in found]


class DelayEstimator:
    """Scans and wheels tell of the same turns. It finds the shift in time that aligns them."""

    def __init__(self) -> None:
        self.delay = 0  # nanoseconds
        self.pending: deque[tuple[int, int, float]] = deque()  # until the wheels cover all shifts
        self._costs = np.zeros(len(_DELAYS))

    def __str__(self) -> str:
        seconds = self.delay / SECOND
        when = f"{abs(seconds):g} s {'late' if seconds > 0 else 'early'}" if seconds else "on time"
        return f"are stamped {when} (scan_delay {seconds:g})"

    @property
    def known(self) -> bool:
        """Every delay that is far from this one fits clearly worse."""
        far = np.abs(_DELAYS - self.delay) >= _FAR
        return bool(self._costs[far].min() > self._costs.min() + _LIKELY)

    def add(self, start: int, end: int, turn: float, wheels: Wheels) -> None:
        """The radians that the scans show between two times on the scanner's clock."""
        self.pending.append((start, end, turn))
        while self.pending and wheels.reached(self.pending[0][1] - _DELAYS[0]):
            start, end, turn = self.pending.popleft()
            before, after = wheels.headings(np.array([[start], [end]]) - _DELAYS)
            # At a steady rate of turn all delays fit, and noise would choose between them.
            if np.ptp(after - before) > 6 * _YAW_SIGMA:
                self._costs *= 1 - 1 / _MEMORY
                self._costs += np.log1p(((after - before - turn) / _YAW_SIGMA) ** 2)
                if self._costs[np.searchsorted(_DELAYS, self.delay)] > self._costs.min() + _LIKELY:
                    self.delay = int(_DELAYS[self._costs.argmin()])


class OrderEstimator:
    """Correcting a sweep for the robot's turn in the wrong order doubles its skew.

    So it matches a scan from a turn to an earlier one in both orders, and sees which fits better.
    """

    def __init__(self) -> None:
        self._evidence = 0.0  # for the reversed order

    def __str__(self) -> str:
        order = "reversed" if self.reversed else "forward"
        return f"list their beams in {order} order of time (scan_order {order})"

    @property
    def reversed(self) -> bool:
        return self._evidence > _LIKELY

    @property
    def known(self) -> bool:
        return abs(self._evidence) > _CERTAIN

    def add(self, earlier: Scan, scan: Scan, step: Pose, wheels: Wheels, delay: int) -> None:
        start = scan.stamp - delay
        if self.known or abs(wheels.step(start, start + scan.duration).yaw) < _SKEW:
            return
        scores = []
        for timing in (Timing(delay, False), Timing(delay, True)):
            fixed, moving = (View.of(each, wheels, timing) for each in (earlier, scan))
            points = means(fixed.points, cells_of(fixed.points, TUNING.cell))
            walls = Surface.fitted(points, fixed.origin - points)
            scores.append(register(moving.surface, walls, step, _LOOSE).score)
        # Neighbouring points err as one, and no single pair may decide.
        self._evidence += float(np.clip((scores[1] - scores[0]) / 3, -4, 4))
