"""A simulated team, watched after every tick."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.harness.cases import Case
from cord_ros.emulation.links import LinkProfile
from cord_ros.settings import Settings
from cord_ros.sim.mission import reports_of
from cord_ros.support.arrays import Floats

if TYPE_CHECKING:
    from cord_ros.sim.team import Team


@dataclass
class Run:
    """Entry k of each list is the state after tick k. Entry 0 is the start."""

    case: Case
    team: Team
    costs: list[float] = field(default_factory=list)  # NaN until every pose has an estimate
    bytes_sent: list[int] = field(default_factory=list)  # by the whole team so far
    cpu_seconds: list[float] = field(default_factory=list)  # of the busiest robot so far

    @property
    def gaps(self) -> Floats:
        return np.array(self.costs) / self.case.optimum - 1.0

    def ticks_to(self, gap: float) -> int | None:
        """The first tick at or below the gap."""
        reached = np.flatnonzero(self.gaps <= gap)
        return int(reached[0]) if len(reached) else None

    def record(self) -> None:
        with np.errstate(all="ignore"):
            poses = self.team.poses(self.case.graph.keys)
            known = np.isfinite(poses).all()
            self.costs.append(self.case.problem.value(poses) if known else np.nan)
        self.bytes_sent.append(sum(self.team.bytes_sent.values()))
        self.cpu_seconds.append(max(self.team.cpu_seconds.values(), default=0.0))


def trace(
    bench: Bench,
    case: Case,
    ticks: int,
    settings: Settings | None = None,
    link: LinkProfile | None = None,
    *,
    start: str = "chordal",
    seed: int = 0,
    pairwise: bool = False,
    gap: float | None = None,
    watch: Callable[[Run], bool | None] | None = None,
) -> Run:
    """Run for `ticks`, or until `gap` is reached or `watch` returns True.

    `start` is `chordal`, `file` or `local`, as on the command line. `watch` also sees the start.
    """
    from cord_ros.sim.team import Team

    graph = case.graph
    team = Team(graph.robots, settings or case.settings(), link, seed, pairwise)
    for report in reports_of(graph, both_ends=start != "local" and team.settings.preset == "paper"):
        team.feed(report)
    if start != "local":
        poses = case.start if start == "chordal" else graph.guess
        if poses is None:
            raise ValueError(f"{case.name} has no vertices to start from")
        team.start_from(graph.keys, poses)
    run = Run(case, team)
    while True:
        run.record()
        bench.progress(f"{case.name}, tick {team.ticks} of {ticks}, cost {run.costs[-1]:.7g}")
        arrived = gap is not None and run.costs[-1] <= (1.0 + gap) * case.optimum
        if (watch and watch(run)) or arrived or team.ticks == ticks:
            return run
        team.tick()
