"""One way in which two runs may lie on each other, and what their walls say of it."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from cord_ros.laser.mapping.atlas import Sheet
from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.matching.pairs import overlay
from cord_ros.laser.matching.search import Shape
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.support.work import Work

_OVERLAY, _SPREAD = 2500.0, 200.0  # nominal microseconds


class Link(NamedTuple):
    """Two submaps that fit, and the second one's pose in the frame of the first."""

    one: Sheet
    other: Sheet
    pose: Pose

    def turned(self) -> Link:
        return Link(self.other, self.one, self.pose.inverse())

    @property
    def frame(self) -> Pose:
        """That of the second run in that of the first, as it is around here."""
        return self.one.pose.then(self.pose).then(self.other.pose.inverse())

    def predict(self, one: Sheet, other: Sheet) -> Pose:
        return one.pose.to(self.frame.then(other.pose))

    def path(self, one: Sheet, other: Sheet) -> int:
        """The submaps that odometry has to bridge, from this pair to that."""
        return abs(one.number - self.one.number) + abs(other.number - self.other.number)

    def misfit(self, link: Link) -> float:
        """Under 1 if the drift of odometry can reconcile the two."""
        error, path = self.predict(*link[:2]).to(link.pose), self.path(*link[:2])
        metres, radians = (a + path * b for a, b in zip(TUNING.foreseen, TUNING.drift))
        return max(abs(error.at) / metres, abs(error.yaw) / radians)


class Placement:
    """Runs bend, so it is no single pose: it spreads from pair to pair of submaps that fit.

    Each submap that it reaches is laid once over the nearest of the other run, whether or not the
    two would match. All its links lead from the same run to the other.
    """

    def __init__(self) -> None:
        self.agreeing = self.conflicting = 0  # wall points, of all that it has laid together
        self._matches = 0
        self._links: dict[Sheet, list[Link]] = defaultdict(list)  # by either end
        self._newest: Link | None = None
        self._laid: set[Sheet] = set()
        self._fresh: list[Link] = []  # that it has yet to spread from

    @property
    def support(self) -> float:
        """Corridors agree in many points, and revisits match many times. A true one has both."""
        return math.sqrt(self.agreeing * self._matches)

    @property
    def refuted(self) -> bool:
        return self.conflicting > TUNING.most_overall_conflicts * self.agreeing

    def cleaner(self, rival: Placement) -> bool:
        """The rival has far more conflicts than doors, people and noise cause in this one."""
        doubt = TUNING.unproven
        usual = (self.conflicting + TUNING.most_conflicts * doubt) / (self.agreeing + doubt)
        return rival.conflicting > TUNING.dirtier * usual * rival.agreeing

    def misfit(self, link: Link) -> float:
        """Against the link that is nearest along the two runs."""
        near = self._near(link.one) + self._near(link.other)
        near = near or [links[0] for links in self._links.values()]
        return min(near, key=lambda known: known.path(*link[:2])).misfit(link)

    def agrees(self, other: Placement) -> bool:
        return other._newest is not None and self.misfit(other._newest) < 1

    def add(self, link: Link, sure: bool) -> None:
        """A match."""
        self._matches += sure
        self._keep(link)

    def _keep(self, link: Link) -> None:
        self._newest = link
        self._fresh.append(link)
        for sheet in link[:2]:
            self._links[sheet].append(link)

    def extend(self, sheet: Sheet) -> None:
        """One of its runs has grown by this."""
        self._fresh += self._near(sheet)

    def _near(self, sheet: Sheet) -> list[Link]:
        return [link for other in _around(sheet) for link in self._links.get(other, ())]

    def spread(self, shape: Callable[[Submap], Shape]) -> Work[None]:
        """Nearest first, so that a pair which fits takes the drift out for those beyond it."""
        queue: list[tuple[int, float, int, Sheet, Sheet, Sheet, Link]] = []
        order = count()
        while self._fresh or queue:
            if self._fresh:
                link = self._fresh.pop()
                for distance, sheet, one, other in self._reached(link):
                    entry = link.path(one, other), distance, next(order), sheet, one, other, link
                    heapq.heappush(queue, entry)
                yield _SPREAD
                continue
            *_, sheet, one, other, link = heapq.heappop(queue)
            if sheet not in self._laid:
                self._laid.add(sheet)
                laid = overlay(shape(one.submap), shape(other.submap), link.predict(one, other))
                self.agreeing += laid.agreeing
                self.conflicting += laid.conflicting
                if laid.fits:
                    self._keep(Link(one, other, laid.pose))
                yield _OVERLAY

    def _reached(self, link: Link) -> list[tuple[float, Sheet, Sheet, Sheet]]:
        """For each submap around the link that is yet to be laid: a distance, it, and its pair."""
        ones, others = _around(link.one), _around(link.other)
        here, there = (np.array([sheet.centre for sheet in side]) for side in (ones, others))
        distances = np.abs(here[:, None] - link.frame.apply(there))
        pairs = [(ones[i], i, j) for i, j in enumerate(distances.argmin(axis=1).tolist())]
        pairs += [(others[j], i, j) for j, i in enumerate(distances.argmin(axis=0).tolist())]
        return [
            (distances[i, j], sheet, ones[i], others[j])
            for sheet, i, j in pairs
            if sheet not in self._laid and (distances[i, j] < TUNING.overlapping or sheet in link)
        ]


def _around(sheet: Sheet) -> list[Sheet]:
    return sheet.run.sheets[max(sheet.number - TUNING.rigid, 0) : sheet.number + TUNING.rigid + 1]
