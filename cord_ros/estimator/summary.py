"""What a robot tells all that it steps with, beside its poses."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, field

import numpy as np

from cord_ros.arrays import Records

FORCE = np.dtype([("cluster", "<u2"), ("wrench", "<f4", 6)])
_HEAD = struct.Struct("<QQIdd")
_MOST = 1e30


@dataclass(frozen=True)
class Summary:
    session: int
    step: int
    layout: int = 0  # a hash of the clusters that `forces` are on; 0 if it has none to give
    cost: float = 0.0  # its share of the team's chi2, before this step
    decrement: float = 0.0  # the fall in chi2 that its own block predicted
    forces: Records = field(default_factory=lambda: np.empty(0, FORCE))

    def encode(self) -> bytes:
        amounts = (
            min(value, _MOST) if math.isfinite(value) else _MOST
            for value in (self.cost, self.decrement)
        )
        return _HEAD.pack(self.session, self.step, self.layout, *amounts) + self.forces.tobytes()

    @classmethod
    def decode(cls, document: bytes) -> Summary:
        """Raises ValueError if it is malformed."""
        if len(document) < _HEAD.size:
            raise ValueError("the summary is cut short")
        session, step, layout, cost, decrement = _HEAD.unpack_from(document)
        forces = np.frombuffer(document[_HEAD.size :], FORCE)
        sane = 0 <= cost <= _MOST and 0 <= decrement <= _MOST
        if not (sane and np.abs(forces["wrench"]).max(initial=0.0) <= _MOST):
            raise ValueError("the summary is out of range")
        return cls(session, step, layout, cost, decrement, forces)
