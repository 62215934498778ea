"""What a robot tells all that it steps with, beside its poses."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field

import numpy as np

from cord_ros.arrays import Records

ON_CLUSTER = np.dtype([("cluster", "<u2"), ("value", "<f4", 6)])
_HEAD = struct.Struct("<QQIddH")
_MOST = 1e30


@dataclass(frozen=True)
class Summary:
    session: int
    step: int
    layout: int = 0  # a hash of the clusters of the slow modes; 0 if it says nothing of them
    cost: float = 0.0  # its share of the team's chi2 at this step's poses
    decrement: float = 0.0  # the fall in chi2 that its own block last predicted
    forces: Records = field(default_factory=lambda: np.empty(0, ON_CLUSTER))
    shifts: Records = field(default_factory=lambda: np.empty(0, ON_CLUSTER))

    def encode(self) -> bytes:
        amounts = np.fmin([self.cost, self.decrement], _MOST).clip(0)
        head = _HEAD.pack(self.session, self.step, self.layout, *amounts, len(self.forces))
        return head + self.forces.tobytes() + self.shifts.tobytes()

    @classmethod
    def decode(cls, document: bytes) -> Summary:
        """Raises ValueError if it is malformed."""
        if len(document) < _HEAD.size:
            raise ValueError("the summary is cut short")
        session, step, layout, cost, decrement, count = _HEAD.unpack_from(document)
        rows = np.frombuffer(document[_HEAD.size :], ON_CLUSTER)
        sane = 0 <= cost <= _MOST and 0 <= decrement <= _MOST
        if not (sane and np.abs(rows["value"]).max(initial=0.0) <= _MOST):
            raise ValueError("the summary is out of range")
        return cls(session, step, layout, cost, decrement, rows[:count], rows[count:])
