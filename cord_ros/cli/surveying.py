"""Input with laser scans, made into a graph by the built-in front-end."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace

from cord_ros.arrays import Floats, Ints
from cord_ros.cli.progress import Progress
from cord_ros.formats.recording import Entry
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.sim.survey import Survey


@dataclass(frozen=True)
class Scanned:
    """A mission with scans. They are too many to hold, so each use reads them again."""

    entries: Callable[[], Iterable[Entry]]  # in order of time
    robots: Collection[int]
    scanning: Collection[int]
    truth: Callable[[Ints, Ints], Floats] | None = None  # by robots and stamps, to score a result


def survey(mission: Scanned, settings: Settings, live: bool) -> tuple[Survey, float]:
    """And the mission's seconds. Nodes that run `live` find the closures themselves."""
    print(
        "using the laser front-end to find closures in the scans (--frontend none leaves them out)",
        file=sys.stderr,
    )
    # The method under study gets the graph afterwards. Making it is the same for all.
    plain = replace(settings, max_bytes_per_second=0, preset="default", quiet=True)
    team, seconds = Survey(mission.robots, mission.scanning, plain, closing=not live), 0.0
    with Progress() as progress:
        for entry in mission.entries():
            progress.show(f"matched {(seconds := entry.time):.0f} s of scans")
            team.feed(Report(entry.time, entry.robot, entry.factors, entry.odometry, entry.laser))
        team.finish()
    return team, seconds
