"""A radio of limited range: the chance of a datagram arriving falls with the true distance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cord_ros.formats.results.timeline import Contact
from cord_ros.support.arrays import Floats

_CONTACT = 0.1  # the chance above which two robots count as in contact
_MAX_STEPS = 4000  # at which contacts are looked for


@dataclass(frozen=True)
class RadioModel:
    best: float  # the chance at close range
    gain: float
    decay: float
    reach: float  # metres at which the chance is zero

    def chance(self, metres: Floats) -> Floats:
        return np.clip(self.gain * (self.decay ** (metres / self.reach) - self.decay), 0, self.best)


RADIOS = {
    "wifi": RadioModel(best=0.7, gain=1.1, decay=0.1, reach=70.0),
    "proradio": RadioModel(best=0.8, gain=1.8, decay=0.3, reach=200.0),
}


class Coverage:
    """Who can hear whom, and when. From `end` on, the team stands together.

    `routes` has rows of seconds, x, y and z for each robot, in order of time.
    """

    def __init__(self, model: RadioModel, routes: Mapping[int, Floats], end: float) -> None:
        self._model, self._end = model, end
        self._robots = sorted(routes)
        self._routes = [np.ascontiguousarray(routes[robot].T) for robot in self._robots]

    def _positions(self, times: float | Floats) -> Floats:
        """(robots, 3), and then the shape of `times`."""
        return np.array([[np.interp(times, t, axis) for axis in xyz] for t, *xyz in self._routes])

    def chances(self, time: float) -> Floats:
        """A matrix by robot id. An id that no robot has reaches nobody."""
        at = self._positions(time) * (time < self._end)
        chances = np.zeros((self._robots[-1] + 1,) * 2)
        metres = np.linalg.norm(at[:, None] - at, axis=2)
        chances[np.ix_(self._robots, self._robots)] = self._model.chance(metres)
        return chances

    def contacts(self) -> list[Contact]:
        """Before the team meets, by pair and then by time."""
        times = np.linspace(0, self._end, min(int(4 * self._end) + 2, _MAX_STEPS))
        found = []
        for (a, here), (b, there) in combinations(zip(self._robots, self._positions(times)), 2):
            near = self._model.chance(np.linalg.norm(here - there, axis=0)) > _CONTACT
            edges = np.flatnonzero(np.diff(near, prepend=False, append=False))
            spans = times[np.minimum(edges, len(times) - 1)].reshape(-1, 2).tolist()
            found += [Contact(a, b, start, end) for start, end in spans]
        return found


class Reception:
    """One robot's side of the radio. It hears nobody until it is given their chances."""

    def __init__(self, seed: int, robot: int) -> None:
        self.chances: Sequence[float] | Floats = ()  # by sender
        self._random = np.random.default_rng([seed, robot, 1])  # apart from the link's draws

    def hears(self, sender: int) -> bool:
        return sender < len(self.chances) and bool(self._random.random() < self.chances[sender])
