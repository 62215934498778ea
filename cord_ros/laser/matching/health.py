"""Whether the scans are of any use, and the likely cause if they are not."""

from __future__ import annotations

import cmath
import math

import numpy as np

from cord_ros.laser.matching.scan import Scan
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import SECOND

_BLIND = 10 * SECOND  # without returns, that is worth a warning
_MEMORY = 200  # keyframes
_FEWEST = 10  # bad steps, or scans without returns, to judge by
_SLIP = 0.15, 0.15  # metres and radians from the wheels' step to the scans', that make a bad one
_CONFLICTS = 0.3  # of two keyframes' returns, that do too. Crowds and hedges cause half as many
_BAD_STEPS = 0.3  # their share, that is worth a warning


class ScanHealth:
    def __init__(self) -> None:
        self._scans = self._empty = 0
        self._echoed = self._stamp = 0  # of the last scan with returns, and the last of all
        self._steps = self._bad = 0.0
        # Sums of the wheels' steps times the scans' and times themselves: shifts, then turns.
        self._products = np.zeros((2, 2), complex)

    def add_scan(self, scan: Scan) -> None:
        empty = int(scan.echoed.sum()) < 3  # a stray return or two is noise
        self._echoed = self._echoed if empty and self._scans else scan.stamp
        self._scans, self._empty, self._stamp = self._scans + 1, self._empty + empty, scan.stamp

    def add_step(self, wheels: Pose, scans: Pose, conflicts: float) -> None:
        """From keyframe to keyframe, with the share of their returns that the other saw through."""
        kept, steps = 1 - 1 / _MEMORY, np.array([scans, wheels])
        self._steps = kept * self._steps + 1
        self._bad = kept * self._bad + (conflicts > _CONFLICTS or wheels.to(scans).exceeds(_SLIP))
        self._products = kept * self._products + steps * steps[1].conj()

    @property
    def blind(self) -> bool:
        """No scan has had returns for a long time, or ever."""
        return self._stamp - self._echoed > _BLIND or self._empty == self._scans >= _FEWEST

    @property
    def complaints(self) -> list[str]:
        """Each completes a sentence that begins with "The scans"."""
        if self.blind:
            return [
                "have no returns, so only its wheels place it: the scanner may be covered or "
                "stalled, or have nothing within its range"
            ]
        if cause := self._wrong_mount():
            return [f"disagree with its wheels: {cause}, so check its mount on TF or set scan_pose"]
        if self._bad > max(_BAD_STEPS * self._steps, _FEWEST):
            return [
                "fit each other and its wheels badly: the scanner's mount may be wrong, its clock "
                "may be over a second from the odometry's, or the wheels may slip"
            ]
        return []

    def _wrong_mount(self) -> str:
        # Too little motion proves nothing. 1 is what a few keyframes add to either sum.
        shift, turn = (ours / own if own.real > 1 else 1 for ours, own in self._products.T.tolist())
        if turn.real < 0:
            return "they turn the other way, as if the scanner were upside down"
        degrees = 10 * round(math.degrees(-cmath.phase(shift)) / 10)
        if abs(degrees) >= 20 and abs(shift) > 0.7:
            return f"the scanner seems to be turned by {degrees} degrees more than is stated"
        return "they move another way, as if the scanner were turned" if shift.real < 0.5 else ""
