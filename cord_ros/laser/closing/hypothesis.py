"""One way in which two segments may lie on each other, and what their walls say of it."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from cord_ros.laser.mapping.atlas import AtlasEntry
from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.matching.pairs import overlay
from cord_ros.laser.matching.search import Shape
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.support.work import SUBMAP_OVERLAY, Work, indexing


class Overlap(NamedTuple):
    """Two submaps that fit, and the second one's pose in the frame of the first."""

    one: AtlasEntry
    other: AtlasEntry
    pose: Pose

    def turned(self) -> Overlap:
        return Overlap(self.other, self.one, self.pose.inverse())

    @property
    def frame(self) -> Pose:
        """That of the second segment in that of the first, as it is around here."""
        return self.one.pose.then(self.pose).then(self.other.pose.inverse())

    def predict(self, one: AtlasEntry, other: AtlasEntry) -> Pose:
        return one.pose.to(self.frame.then(other.pose))

    def path(self, one: AtlasEntry, other: AtlasEntry) -> int:
        """The submaps that odometry has to bridge, from this pair to that."""
        return abs(one.number - self.one.number) + abs(other.number - self.other.number)

    def misfit(self, overlap: Overlap) -> float:
        """Under 1 if the drift of odometry can reconcile the two."""
        error, path = self.predict(*overlap[:2]).to(overlap.pose), self.path(*overlap[:2])
        metres, radians = (a + path * b for a, b in zip(TUNING.foreseen, TUNING.drift))
        return max(abs(error.at) / metres, abs(error.yaw) / radians)


class Hypothesis:
    """Segments bend, so it is no single pose: it spreads from pair to pair of submaps that fit.

    Each submap that it reaches is laid once over the nearest of the other segment, whether or not
    the two would match. All its overlaps lead from the same segment to the other.
    """

    def __init__(self) -> None:
        self.agreeing = self.conflicting = 0  # wall points, of all that it has laid together
        self.matches: list[Overlap] = []  # those that are sure, and owe nothing to the map
        self._overlaps: dict[AtlasEntry, list[Overlap]] = defaultdict(list)  # by either end
        self._newest: Overlap | None = None
        self._laid: set[AtlasEntry] = set()
        self._fresh: list[Overlap] = []  # that it has yet to spread from

    @property
    def support(self) -> float:
        """Corridors agree in many points, and revisits match many times. A true one has both."""
        return math.sqrt(self.agreeing * len(self.matches))

    @property
    def refuted(self) -> bool:
        return self.conflicting > TUNING.most_overall_conflicts * self.agreeing

    def cleaner(self, rival: Hypothesis) -> bool:
        """The rival has far more conflicts than doors, people and noise cause in this one."""
        doubt = TUNING.unproven
        usual = (self.conflicting + TUNING.most_conflicts * doubt) / (self.agreeing + doubt)
        return rival.conflicting > TUNING.dirtier * usual * rival.agreeing

    def misfit(self, overlap: Overlap) -> float:
        """Against the overlap that is nearest along the two segments."""
        near = self._near(overlap.one) + self._near(overlap.other)
        near = near or [overlaps[0] for overlaps in self._overlaps.values()]
        return min(near, key=lambda known: known.path(*overlap[:2])).misfit(overlap)

    def agrees(self, other: Hypothesis) -> bool:
        return other._newest is not None and self.misfit(other._newest) < 1

    def add(self, overlap: Overlap, sure: bool) -> None:
        """A match."""
        self.matches += [overlap] * sure
        self._keep(overlap)

    def _keep(self, overlap: Overlap) -> None:
        self._newest = overlap
        self._fresh.append(overlap)
        for entry in overlap[:2]:
            self._overlaps[entry].append(overlap)

    def extend(self, entry: AtlasEntry) -> None:
        """One of its segments has grown by this."""
        self._fresh += self._near(entry)

    def _near(self, entry: AtlasEntry) -> list[Overlap]:
        return [overlap for other in entry.around for overlap in self._overlaps.get(other, ())]

    def spread(self, shape: Callable[[Submap], Shape]) -> Work[None]:
        """Nearest first, so that a pair which fits takes the drift out for those beyond it."""
        queue: list[tuple[int, float, int, AtlasEntry, AtlasEntry, AtlasEntry, Overlap]] = []
        order = count()
        while self._fresh or queue:
            if self._fresh:
                overlap = self._fresh.pop()
                for distance, entry, one, other in self._reached(overlap):
                    rank = overlap.path(one, other), distance, next(order)
                    heapq.heappush(queue, (*rank, entry, one, other, overlap))
                yield indexing(0)
                continue
            *_, entry, one, other, overlap = heapq.heappop(queue)
            if entry not in self._laid:
                self._laid.add(entry)
                laid = overlay(shape(one.submap), shape(other.submap), overlap.predict(one, other))
                self.agreeing += laid.agreeing
                self.conflicting += laid.conflicting
                if laid.fits:
                    self._keep(Overlap(one, other, laid.pose))
                yield SUBMAP_OVERLAY

    def _reached(self, overlap: Overlap) -> list[tuple[float, AtlasEntry, AtlasEntry, AtlasEntry]]:
        """For each submap around it that is yet to be laid: a distance, the submap, its pair."""
        ones, others = overlap.one.around, overlap.other.around
        here, there = (np.array([entry.centre for entry in side]) for side in (ones, others))
        distances = np.abs(here[:, None] - overlap.frame.apply(there))
        pairs = [(ones[i], i, j) for i, j in enumerate(distances.argmin(axis=1).tolist())]
        pairs += [(others[j], i, j) for j, i in enumerate(distances.argmin(axis=0).tolist())]
        return [
            (distances[i, j], entry, ones[i], others[j])
            for entry, i, j in pairs
            if entry not in self._laid
            and (distances[i, j] < TUNING.overlapping or entry in overlap)
        ]
