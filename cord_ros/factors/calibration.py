"""The error that all of a team's ranges have in common."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind


class Calibration(NamedTuple):
    """A radio reports `scale` times the distance, plus `offset` metres."""

    scale: float = 1.0
    offset: float = 0.0

    def applied(self, factors: Factors) -> Factors:
        if self == EXACT:
            return factors
        true = (factors.distance - self.offset) / self.scale
        return replace(factors, distance=np.where(factors.kind == Kind.RANGE, true, 0.0))


EXACT = Calibration()
