"""Some wheel odometry counts forwards while the robot backs up. The scans can tell."""

from __future__ import annotations

from collections.abc import Callable

from cord_ros.laser.matching.icp import Registration
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats

_TRUST = 4.0  # in the wheels' sign, as so many points on their walls
_SURE = 3 * _TRUST  # of the opposite, at most: in a bare corridor that fades over a dozen steps
_STARTING = 0.6  # metres after a stop, within which a change of sign must show


def mirrored(step: Pose) -> Pose:
    return Pose(-step.at, step.yaw)


class Gear:
    """The sign of the wheels' steps, kept from scan to scan as few scans show it alone."""

    def __init__(self) -> None:
        self._evidence = -_TRUST  # that the robot moves against the wheels' sign
        self._driven = 0.0  # since the last stop

    def stop(self) -> None:
        """No robot changes direction without one, whatever passers-by suggest."""
        self._driven = 0.0

    def signed(self, step: Pose) -> Pose:
        return mirrored(step) if self._evidence > 0 else step

    def choose(
        self,
        fit_from: Callable[[Pose], Registration],
        last: Pose,
        step: Pose,
        prior: Floats,
        usual: float,
    ) -> Registration:
        """The fit from a signed step or from its opposite. The last scan had `usual` matches."""

        def surprise(fit: Registration, step: Pose) -> float:
            miss = last.then(step).to(fit.pose).vector
            return float(miss @ prior @ miss) / 2

        fit = fit_from(step)
        doubt = self._evidence > -_TRUST or fit.matches < 0.97 * usual or surprise(fit, step) > 0.3
        self._driven += abs(step.at)
        doubt &= self._evidence > 0 or self._driven < _STARTING
        if not doubt or abs(step.at) < TUNING.stride[0] / 2:
            return fit
        other = fit_from(mirrored(step))
        gain = other.gain_over(fit) + surprise(fit, step) - surprise(other, mirrored(step))
        if (last.to(other.pose).at / step.at).real > -0.5:  # the robot merely went less far
            gain = min(gain, 0.0)
        reversing = self._evidence > 0
        self._evidence += (-gain if reversing else gain) - _TRUST / 4
        self._evidence = min(max(self._evidence, -_TRUST), _SURE)
        return fit if reversing == (self._evidence > 0) else other
