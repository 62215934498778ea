"""The constants of localising. Pairs are metres and radians."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalisingTuning:
    window: int = 8  # keyframes that are fitted to the map as one: too few for odometry to bend
    submaps: int = 8  # that they are fitted to
    conflicts: float = 0.15  # for each match, at most, of a pose that is right: furniture moves
    contradiction: float = 0.5  # and from which it is wrong
    overlap: float = 0.35  # share of the points that must match, or the map lacks the place
    hint: tuple[float, float] = (1.5, 0.5)  # by which a click or a start pose may be off
    coarse_cell: float = 0.25  # metres, of the search
    coarse_turn: float = 0.06  # radians: a step moves a wall at 8 m by two cells
    candidates: int = 8  # of a search, that are fitted
    rival: float = 0.8  # of the best one's score, from which another makes it ambiguous
    patience: float = 20.0  # metres of searching, after which a mapping robot goes on regardless
    time_share: float = 0.08  # that a search of the whole map may take


LOCALISING = LocalisingTuning()
