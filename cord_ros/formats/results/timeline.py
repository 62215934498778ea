"""How far a team's maps were from the truth as its mission went on, and who was in contact."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats

_LOOKS = 100  # in a mission
_SHOWN = 3000


class Look(NamedTuple):
    time: float  # seconds of the mission
    error: float  # metres RMS
    frames: int  # groups of robots that share one


class Contact(NamedTuple):
    first: int  # robots
    second: int
    start: float  # seconds of the mission
    end: float


@dataclass
class Timeline:
    """Filled by whoever drives the team. No robot learns of it."""

    graph: PoseGraph
    duration: float
    contacts: list[Contact] | None = None  # None without a range-limited radio
    looks: list[Look] = field(default_factory=list)
    maps: list[Floats] = field(default_factory=list)  # a look each: the positions of `shown`
    _taken: int = 0  # of the even steps that the mission is divided into

    @property
    def shown(self) -> slice:
        """As many rows as a small picture needs."""
        return slice(None, None, 1 + len(self.graph.keys) // _SHOWN)

    def due(self, time: float) -> bool:
        return self._step(time) > self._taken

    def _step(self, time: float) -> int:
        return int(_LOOKS * min(time / self.duration, 1.0))

    def look(self, time: float, poses: Floats, frames: Mapping[int, int]) -> None:
        """`poses` has a row a key, NaN where there is none yet. `frames` is by robot."""
        assert self.graph.truth is not None
        self._taken = self._step(time)
        ours, true = poses[:, :3, 3], self.graph.truth[:, :3, 3]
        scored, owner = np.isfinite(ours + true).all(axis=1), robot_of(self.graph.keys)
        squares = []
        for frame in set(frames.values()):
            rows = scored & np.isin(owner, [r for r in frames if frames[r] == frame])
            if rows.any():
                squares.append(squares_after_fit(ours[rows], true[rows]))
        if squares:
            error = float(np.sqrt(np.concatenate(squares).mean()))
            self.looks.append(Look(min(time, self.duration), error, len(squares)))
            self.maps.append(ours[self.shown].copy())

    @property
    def errors(self) -> dict[str, float]:
        during = [look.error for look in self.looks]
        return {"error_during": float(np.mean(during))} if during else {}

    def report(self) -> dict[str, Any]:
        entries: dict[str, Any] = {
            "error_over_time": [[round(t, 2), round(e, 4), n] for t, e, n in self.looks]
        }
        if self.contacts is not None:
            entries["contacts"] = [[a, b, round(s, 2), round(e, 2)] for a, b, s, e in self.contacts]
        return entries


def squares_after_fit(ours: Floats, true: Floats) -> Floats:
    """Squared distances between (n, 3) points, once one rigid motion has brought them closest."""
    motion = se3.fit(ours, true)
    return np.sum((ours @ motion[:3, :3].T + motion[:3, 3] - true) ** 2, axis=1)
