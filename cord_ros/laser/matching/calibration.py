"""The wheels' systematic errors, learnt from the scans for where the scanner sees little."""

from __future__ import annotations

import numpy as np

from cord_ros.laser.plane import Pose, variances
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats

_PRIOR = np.diag(np.square([0.05, 0.02, 0.05, 0.05, 0.05]))  # of the five errors, in their order
_SMOOTHEST = 0.1  # of the nominal covariance, that calibrated wheels are taken to have at least
_MEMORY = 200.0  # metres driven, over which floors and loads change them


def _nominal(metres: float, radians: float) -> Floats:
    """The covariance of a step by poor wheels."""
    (shift, turn), (slip, skid) = TUNING.wheel_floor, TUNING.wheel_slip
    return variances(shift + slip * metres, turn + skid * radians + TUNING.wheel_veer * metres)


class WheelCalibration:
    """Recursive least squares on five errors.

    Driving gives too much distance, a drift to the side, and a turn. Turning gives too much angle,
    and a shift to the side if the scanner is further ahead of the axle than its mount says.
    """

    def __init__(self) -> None:
        self.errors = np.zeros(5)
        self.roughness = _SMOOTHEST  # the variance that they leave, as a share of the nominal
        self._information = np.linalg.inv(_PRIOR)

    def corrected(self, step: Pose) -> Pose:
        x, y, yaw = (_effects(step) @ self.errors).tolist()
        return Pose(step.at + complex(x, y), step.yaw + yaw)

    def prior(self, step: Pose) -> Floats:
        """The information of a corrected step for matching, kept weak as single steps jitter."""
        return np.linalg.inv(max(1.0, 5 * self.roughness) * _nominal(abs(step.at), abs(step.yaw)))

    def covariance(self, metres: float, radians: float) -> Floats:
        """Of a corrected step. What is left of the five errors recurs, so it counts double."""
        effects = _effects(Pose(metres, radians))
        unknown = effects @ np.linalg.solve(self._information, effects.T)
        return np.asarray(4 * unknown + max(self.roughness, _SMOOTHEST) * _nominal(metres, radians))

    def learn(self, wheels: Pose, scans: Pose, information: Floats) -> None:
        """One step by both. `information` is that of the scans, so a corridor teaches no scale."""
        noise = _nominal(abs(wheels.at), abs(wheels.yaw)) / 4
        weight = information @ np.linalg.inv(np.eye(3) + noise @ information)
        expected, effects = self.corrected(wheels), _effects(wheels)
        miss = Pose(scans.at - expected.at, expected.to(scans).yaw).vector
        chi2, seen = miss @ weight @ miss, np.trace(weight @ noise)  # of 3 degrees of freedom
        self.roughness += (min(chi2 / 4, 9) - seen * self.roughness) / 150
        weight = weight / (1 + chi2 / 9) ** 2  # a skid is no systematic error
        fading = min(abs(wheels.at) / _MEMORY, 1.0)
        self._information += fading * (np.linalg.inv(_PRIOR) - self._information)
        self._information += effects.T @ weight @ effects
        self.errors += np.linalg.solve(self._information, effects.T @ weight @ miss)


def _effects(step: Pose) -> Floats:
    """Of each error on the step's x, y and yaw."""
    x, y, lever = step.at.real, step.at.imag, step.turn - 1
    return np.array([[x, -y, 0, 0, lever.real], [y, x, 0, 0, lever.imag], [0, 0, x, step.yaw, 0]])
