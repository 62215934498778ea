"""The rival hypotheses of how two segments lie on each other, and whether one is clearly best."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from cord_ros.factors.batch import Factors
from cord_ros.laser.closing.hypothesis import Hypothesis, Overlap
from cord_ros.laser.closing.obstacles import Obstacle
from cord_ros.laser.mapping.atlas import AtlasEntry
from cord_ros.laser.tuning import TUNING


class Closure(NamedTuple):
    overlap: Overlap
    factor: Factors


class Choice(NamedTuple):
    closures: list[Closure]  # of the hypotheses that may be true
    obstacle: Obstacle

    @property
    def decisive(self) -> bool:
        """The closures agree, and are enough to merge two maps on."""
        return self.obstacle == Obstacle.NONE


class Rivals:
    """Agreeing walls cannot tell a place from one that looks alike. Only conflicting ones can."""

    def __init__(self) -> None:
        self.hypotheses: dict[Hypothesis, list[Closure]] = {}
        self._homes: dict[AtlasEntry, Hypothesis] = {}  # in which each was first matched
        self.aliased: set[AtlasEntry] = set()  # matched in two hypotheses

    def place(self, overlap: Overlap, sure: bool) -> Hypothesis:
        """Add a match to the hypothesis that it agrees with, or to one of its own."""
        misfits = {hypothesis: hypothesis.misfit(overlap) for hypothesis in self.hypotheses}
        home = min(misfits, key=misfits.__getitem__, default=None)
        if home is None or misfits[home] >= 1:
            self.hypotheses[home := Hypothesis()] = []
        home.add(overlap, sure)
        if sure:
            homes = self._homes
            self.aliased.update(e for e in overlap[:2] if homes.setdefault(e, home) is not home)
        return home

    def choose(self, aliased: Collection[AtlasEntry]) -> Choice:
        """`aliased` are the submaps known to fit in two places."""
        standing = [h for h in self.hypotheses if not h.refuted]
        least = TUNING.contender * max((h.support for h in standing), default=0)
        contenders = [h for h in self.hypotheses if h.support > least]
        obstacle = Obstacle.AMBIGUOUS if standing else Obstacle.CONFLICTING
        for best in (h for h in standing if h in contenders):
            # What drift had kept apart at first may have grown together.
            allies = [h for h in standing if h is best or best.agrees(h)]
            others = [h for h in contenders if h not in allies]
            if all(other.refuted or best.cleaner(other) for other in others):
                sure = [overlap for ally in allies for overlap in ally.matches]
                unique = [o for o in sure if o.one not in aliased and o.other not in aliased]
                # With no rival beaten, it takes two matches of places that look like no other.
                if others or len(unique) >= 2:
                    return Choice(self._closures(allies), Obstacle.NONE)
                obstacle = Obstacle.ONE_MATCH if unique == sure else Obstacle.AMBIGUOUS
        return Choice(self._closures(standing), obstacle)

    def _closures(self, hypotheses: list[Hypothesis]) -> list[Closure]:
        return [closure for hypothesis in hypotheses for closure in self.hypotheses[hypothesis]]
