"""When a scan's beams were measured: how late its stamp is, and which end came first."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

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
_MEMORY = 200  # pairs of scans, as clocks drift
_SPOT_CHECK = 10  # pairs for each that is matched, once the delay is certain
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
        if recent := self._recent:
            self._delay.add(recent[-1][0], scan, wheels)
            self._order.add(recent[0][0], scan, recent[0][1].to(pose), wheels, self.timing.delay)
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
    """Scans and wheels tell of the same turns. It finds the shift in time that aligns them.

    It matches the raw scans itself, as the odometry's fits lean towards the delay that it assumed.
    """

    def __init__(self) -> None:
        self.delay = 0  # nanoseconds
        self.pending: deque[tuple[Scan, Scan]] = deque()  # until the wheels cover all shifts
        self._costs = np.zeros(len(_DELAYS))
        self._pairs = 0  # that could tell delays apart

    def __str__(self) -> str:
        seconds = self.delay / SECOND
        when = f"{abs(seconds):g} s {'late' if seconds > 0 else 'early'}" if seconds else "on time"
        return f"are stamped {when} (scan_delay {seconds:g})"

    @property
    def known(self) -> bool:
        return self._margin > _LIKELY

    @property
    def _margin(self) -> float:
        """By which every delay that is far from this one fits worse."""
        far = np.abs(_DELAYS - self.delay) >= _FAR
        return float(self._costs[far].min() - self._costs.min())

    def add(self, earlier: Scan, scan: Scan, wheels: Wheels) -> None:
        self.pending.append((earlier, scan))
        while self.pending and wheels.reached(_middle(self.pending[0][1]) - _DELAYS[0]):
            self._weigh(*self.pending.popleft(), wheels)

    def _weigh(self, earlier: Scan, scan: Scan, wheels: Wheels) -> None:
        times = np.array([[_middle(earlier)], [_middle(scan)]]) - _DELAYS
        turns = np.diff(wheels.headings(times), axis=0)[0]  # for each delay
        if np.ptp(turns) < 6 * _YAW_SIGMA:  # all fit a steady turn, and noise would choose
            return
        self._pairs += 1
        if self._margin > _CERTAIN and self._pairs % _SPOT_CHECK:
            return
        fixed, moving = (View.of(replace(s, time_increment=0.0), wheels) for s in (earlier, scan))
        walls, source = _walls(fixed), moving.surface
        starts = (wheels.step(*times[:, k].tolist()) for k in (turns.argmin(), turns.argmax()))
        fit = max((register(source, walls, s, _LOOSE) for s in starts), key=lambda fit: fit.score)
        if fit.matches:
            self._costs *= 1 - 1 / _MEMORY
            self._costs += np.log1p(((turns - fit.pose.yaw) / _YAW_SIGMA) ** 2)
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
            scores.append(register(moving.surface, _walls(fixed), step, _LOOSE).score)
        # Neighbouring points err as one, and no single pair may decide.
        self._evidence += float(np.clip((scores[1] - scores[0]) / 3, -4, 4))


def _middle(scan: Scan) -> int:
    return scan.stamp + scan.duration // 2


def _walls(view: View) -> Surface:
    points = means(view.points, cells_of(view.points, TUNING.cell))
    return Surface.fitted(points, view.origin - points)
