"""One whole run of the in-process team, with its trace."""

from __future__ import annotations

import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from cord_ros.emulation.links import LinkProfile
from cord_ros.emulation.reach import Coverage
from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Problem
from cord_ros.formats.results.result import Result, TraceRow, rejected_rows, with_default_noise
from cord_ros.formats.results.timeline import Timeline
from cord_ros.inputs.corrections import Correction
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.records import names_for
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report, reports_of
from cord_ros.sim.team import Team
from cord_ros.solver.initialise import chordal_start
from cord_ros.support.arrays import Bools, Floats

log = logging.getLogger(__name__)

MAX_TICKS = 3000
_PAUSE = 5.0  # seconds
_FACTORS_A_TICK = 25_000  # the trace of a larger graph skips ticks in proportion
_MISSION_ROWS = 500  # of the trace, while a mission plays


def starting_poses(graph: PoseGraph, start: str, settings: Settings) -> Floats | None:
    """For `local`, None: each robot starts alone. Else `chordal` or `file`."""
    if start == "chordal":
        return chordal_start(with_default_noise(graph, settings))
    if start == "file" and graph.guess is None:
        raise CordError("--start file needs a vertex for every pose, and the input lacks some")
    return graph.guess if start == "file" else None


def solve(
    graph: PoseGraph,
    settings: Settings | None = None,
    link: LinkProfile | None = None,
    *,
    ticks: int | None = MAX_TICKS,
    seed: int = 0,
    pairwise: bool = False,
    start: Floats | None = None,
    reports: Iterable[Report] | None = None,
    coverage: Coverage | None = None,
    timeline: Timeline | None = None,
    prior: PriorMap | None = None,
    corrections: Mapping[int, Correction] | None = None,
    progress: Callable[[TraceRow], None] | None = None,
) -> Result:
    """Run one agent a robot until all have converged, or for `ticks` at most.

    `start` has a pose for each key, all in one frame. `reports` says when each robot learns its
    part of the graph; by default, at once. Without `settings.quiet`, all `ticks` are run. With
    `ticks` None, the reports keep their own times however long they take, and MAX_TICKS follow.
    `corrections` are by the rows of the graph's factors.
    """
    settings = settings or Settings()
    team = Team(graph.robots, settings, link, seed, pairwise, prior)
    _correct(team, graph.whole.factors, corrections := dict(corrections or {}))
    both_ends = start is not None and settings.preset == "paper"  # which reads no teammate's log
    coming = deque(reports_of(graph, both_ends=both_ends) if reports is None else reports)
    tracer = _Tracer(graph, team, team.settings.robust or bool(corrections))
    duration, seconds_a_tick = coming[-1].time if coming else 0.0, 1 / settings.rate
    is_mission = ticks is None or timeline is not None
    paced, skipped = ticks is None, 0.0
    if ticks is None:
        ticks = math.ceil(duration * settings.rate) + MAX_TICKS
    else:  # a limit shortens the mission, so that every measurement is still in the result
        seconds_a_tick = max(seconds_a_tick, 2 * duration / max(ticks, 1))
    if is_mission:
        tracer.stride = max(tracer.stride, math.ceil(duration / seconds_a_tick / _MISSION_ROWS))
    while True:
        time = team.ticks * seconds_a_tick + skipped
        if paced and coming and (leap := _idle_seconds(team, coming[0].time - time)):
            time, skipped, ticks = time + leap, skipped + leap, ticks - int(leap * settings.rate)
        while coming and (coming[0].time <= time or team.ticks == ticks):
            team.feed(coming.popleft())
        if team.ticks == 0 and start is not None:
            team.start_from(graph.keys, start)
        for agent in () if coming else team.agents.values():
            agent.finish()
        converged = team.ticks > 0 and not coming and team.converged
        last = team.ticks == ticks or (converged and settings.quiet)
        if last or team.ticks % tracer.stride == 0:
            tracer.sample()
            if progress:
                progress(tracer.trace[-1])
        if timeline and timeline.due(time):
            frames = {robot: agent.status().frame for robot, agent in team.agents.items()}
            timeline.look(time, team.poses(graph.keys), frames)
        if last:
            break
        if coverage:
            team.chances = coverage.chances(time)
        team.tick()
    statuses = [agent.status() for agent in team.agents.values()]
    for error in sorted({error for status in statuses for error in status.errors}):
        log.warning("%s", error)
    faults = sum((Counter(status.faults) for status in statuses), Counter())
    result = Result(
        graph,
        team.poses(graph.keys),
        tracer.rejected(),
        settings,
        team.ticks,
        converged,
        sum(team.bytes_sent.values()),
        tracer.trace,
        {"faults": dict(faults)},
        timeline=timeline,
        corrections=corrections,
    ).as_reported_by(statuses)
    if not len(graph.observations):
        return result
    agents = list(team.agents.values())
    return result.as_observed_by(
        agents[0].corrector.listed(), [a.overview.landmarks() for a in agents]
    )


def _idle_seconds(team: Team, wait: float) -> float:
    """Of a wait for the next report, that need no ticks. Robots with news may yet meet in it."""
    agents = team.agents.values()
    if wait < _PAUSE or not all(agent.converged and not agent.missing_pages for agent in agents):
        return 0.0
    alike = len({agent.store_digest for agent in agents}) == 1
    return wait if alike else wait / 100 * (wait > 4 * _PAUSE)


def _correct(team: Team, factors: Factors, corrections: Mapping[int, Correction]) -> None:
    """Each is told to the robots at its ends before they begin."""
    for correction in sorted(set(corrections.values())):
        chosen = factors[np.array([row for row in corrections if corrections[row] == correction])]
        for robot, agent in team.agents.items():
            agent.corrector.enact(correction, names_for(chosen[chosen.touching(robot)]))


class _Tracer:
    """The whole team's cost and energy, seen from outside. No agent learns of them."""

    def __init__(self, graph: PoseGraph, team: Team, judged: bool) -> None:
        self.trace: list[TraceRow] = []
        self.stride = 1 + len(graph.factors) // _FACTORS_A_TICK
        self._graph, self._team, self._judged = graph, team, judged
        s = team.settings
        self._problem = Problem.of(with_default_noise(graph, s), s.metric, s.weights)
        self._revisions: list[int] = []
        self._chi2 = 0.0

    def rejected(self) -> Bools:
        agents = self._team.agents.values() if self._judged else ()
        return rejected_rows(self._graph.factors, [agent.closures() for agent in agents])

    def sample(self) -> None:
        team = self._team
        revisions = [agent.revision for agent in team.agents.values()]
        if revisions != self._revisions:
            self._revisions = revisions
            chi2 = self._problem.chi2(team.poses(self._graph.keys))
            self._chi2 = float(np.nansum(chi2[~self.rejected()]))  # NaN: a pose yet to come
            if len(self._graph.observations):  # only the robots have their weights
                shares = (agent.status().cost for agent in team.agents.values())
                self._chi2 = sum(shares) / self._problem.cost.scale
        kinetic = sum(agent.kinetic_energy() for agent in team.agents.values())
        cost, sent = self._problem.cost.scale * self._chi2, sum(team.bytes_sent.values())
        self.trace.append(TraceRow(team.ticks, cost, kinetic, self._chi2 / 2, sent))
