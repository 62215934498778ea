"""The constants of the grid, and of what is worth adding to the map."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class MapTuning:
    resolution: float = 0.05  # metres, as Nav2's costmaps have by default
    most_cells: int = 16_000_000  # of a grid; a larger map gets larger cells
    room: float = 3.0  # metres of grid round the robot at least: more than Nav2 marks obstacles
    memory: float = 2 / 3  # of a cell's votes, that each new one leaves: two overrule any past
    standing: int = 5 * 10**9  # nanoseconds without a keyframe, after which others see a wall
    body: float = 0.35  # metres round a standing robot, in which those walls are left out
    passes: int = 3  # through a place, after which more add little to its accuracy
    unseen: float = 2.0  # square metres of new floor that are worth a submap
    changed: int = 5  # wall points in a row that are worth one: less than a door, more than legs


MAP_TUNING = MapTuning()
