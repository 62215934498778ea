"""How much a place conflicts with itself, as where hedges, slopes and traffic meet the beams."""

from __future__ import annotations

from collections.abc import Callable
from statistics import median

from cord_ros.laser.mapping.atlas import AtlasEntry
from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.matching.pairs import overlay
from cord_ros.laser.matching.search import Shape
from cord_ros.laser.tuning import TUNING


class Unrest:
    """Conflicts for each agreeing point, between submaps that odometry joins. Indoors it is 0."""

    def __init__(self, shape: Callable[[Submap], Shape]) -> None:
        self._shape = shape
        self._shares: dict[AtlasEntry, float] = {}

    def measure(self, entry: AtlasEntry) -> None:
        """Against the last submap before it that shares none of its scans."""
        if entry.number >= TUNING.overlap:
            before = entry.segment.entries[entry.number - TUNING.overlap]
            shapes = self._shape(before.submap), self._shape(entry.submap)
            laid = overlay(*shapes, before.pose.to(entry.pose))
            self._shares[entry] = laid.conflicting / max(laid.agreeing, TUNING.least_matches)

    def of(self, one: AtlasEntry, other: AtlasEntry) -> float:
        """What a match of these two may have beyond the usual. A merge gets no such allowance."""
        if one.segment is not other.segment:
            return 0.0
        return min(median(self._shares.get(e, 0.0) for e in end.around) for end in (one, other))
