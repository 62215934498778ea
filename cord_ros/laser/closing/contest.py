"""The rival placements of two runs, and which of them has clearly won."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from cord_ros.factors.batch import Factors
from cord_ros.laser.closing.placement import Link, Placement
from cord_ros.laser.mapping.atlas import Sheet
from cord_ros.laser.tuning import TUNING


class Closure(NamedTuple):
    link: Link
    factor: Factors
    sure: bool  # else it owes its match to the map, and is no evidence for it


class Verdict(NamedTuple):
    closures: list[Closure]  # of the placements that may be true
    won: bool  # those agree, and are enough to merge two maps on


class Contest:
    """Agreeing walls cannot tell a place from its twin. Only those that conflict can."""

    def __init__(self) -> None:
        self.placements: dict[Placement, list[Closure]] = {}
        self._homes: dict[Sheet, Placement] = {}  # in which each was first matched
        self.twins: set[Sheet] = set()  # matched in two placements

    def place(self, link: Link, sure: bool) -> Placement:
        """Add a match to the placement that it agrees with, or to one of its own."""
        misfits = {placement: placement.misfit(link) for placement in self.placements}
        home = min(misfits, key=misfits.__getitem__, default=None)
        if home is None or misfits[home] >= 1:
            self.placements[home := Placement()] = []
        home.add(link, sure)
        if sure:
            self.twins.update(s for s in link[:2] if self._homes.setdefault(s, home) is not home)
        return home

    def verdict(self, twins: Collection[Sheet]) -> Verdict:
        """`twins` are the submaps known to fit in two places."""
        standing = [placement for placement in self.placements if not placement.refuted]
        least = TUNING.contender * max((placement.support for placement in standing), default=0)
        contenders = [placement for placement in self.placements if placement.support > least]
        for best in (placement for placement in standing if placement in contenders):
            # What drift had kept apart at first may have grown together.
            allies = [p for p in standing if p is best or best.agrees(p)]
            rivals = [p for p in contenders if p not in allies]
            if all(rival.refuted or best.cleaner(rival) for rival in rivals):
                closures = self._closures(allies)
                if rivals or _telling(closures, twins):
                    return Verdict(closures, True)
        return Verdict(self._closures(standing), False)

    def _closures(self, placements: list[Placement]) -> list[Closure]:
        return [closure for placement in placements for closure in self.placements[placement]]


def _telling(closures: list[Closure], twins: Collection[Sheet]) -> bool:
    """With no rival beaten, it takes two matches of places that have no twin."""
    return (
        sum(c.sure and c.link.one not in twins and c.link.other not in twins for c in closures) >= 2
    )
