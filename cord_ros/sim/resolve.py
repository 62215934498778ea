"""The graph that a stream of odometry and factors makes, by the agents' own rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import (
    BY_STAMP,
    MAX_ROBOTS,
    NO_STAMP,
    index_of,
    is_landmark,
    make_keys,
    robot_of,
)
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.records import seen_earlier
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.inputs.naming import newest_step
from cord_ros.inputs.records import names_for
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.sim.team import Team

_MAX_TICKS = 2000
_NAMING_TICKS = 25  # a robot with many factors waiting tries them less often


def listen(reports: Iterable[Report], settings: Settings) -> Team:
    """A team that has cut its keyframes and put an index to every stamp that it can."""
    team = Team((), replace(settings, max_bytes_per_second=0))
    by_stamp, clocks = False, dict[int, float]()
    for report in reports:
        robots = {report.robot}
        if report.factors is not None:
            ends = np.concatenate([report.factors.src, report.factors.dst])
            robots.update(robot_of(ends[robot_of(ends) < MAX_ROBOTS]).tolist())
            by_stamp |= bool((index_of(ends) == BY_STAMP).any())
        for robot in sorted(robots - team.agents.keys()):
            team.boot(robot).paused = True  # nothing is to be solved
        by_stamp |= report.observations is not None
        team.feed(report)
        # No hellos pass yet, so the robots are told each other's stamps about as often.
        if (stamp := _stamp_in(report)) and report.time >= clocks.get(report.robot, 0.0):
            clocks[report.robot] = report.time + 1.0
            for robot in team.agents.keys() - {report.robot}:
                team.agents[robot].hear_clock(report.robot, stamp)
    for agent in team.agents.values():
        agent.finish()
    team.tick()
    # Each robot names its own end of a closure, and the other reads that in its log.
    agreed = 0
    while by_stamp and team.ticks < _MAX_TICKS and agreed < _NAMING_TICKS:
        team.tick()
        agreed = agreed + 1 if len({a.store_digest for a in team.agents.values()}) == 1 else 0
    return team


def _stamp_in(report: Report) -> int:
    """Of the robot's newest pose, or 0."""
    if report.odometry is not None:
        return report.odometry[0]
    return 0 if report.factors is None else newest_step(report.factors, report.robot)


def unmatched(team: Team) -> list[str]:
    """The factors whose stamps no odometry covers, as a sentence a robot."""
    counts = {robot: agent.status().unnamed for robot, agent in team.agents.items()}
    lacking = [
        f"robot {r} lacks odometry at the stamps of {n} factors" for r, n in counts.items() if n
    ]
    return lacking + [
        f"robot {peer} has no odometry for {count} ranges or sightings of robot {robot}"
        for robot, agent in team.agents.items()
        for peer, count in agent.undated().items()
    ]


def graph_of(team: Team) -> PoseGraph:
    """All that the agents hold, with a factor that two share counted once."""
    held = [agent.factors() for agent in team.agents.values()]
    factors = Factors.concatenate(held)
    holder = np.repeat(np.arange(len(held)), [len(part) for part in held])
    seen = factors.is_observed | is_landmark(factors.dst)
    # An observation is its observer's, and every robot may know where a landmark is.
    observations = factors[
        seen & (factors.is_prior | (factors.teller == np.array(list(team.agents))[holder]))
    ]
    observations = observations[np.sort(np.unique(names_for(observations), True)[1])]
    factors, holder = factors[~seen], holder[~seen]
    factors = factors[~seen_earlier(factors.src, factors.dst, factors.measurement, holder)]
    names = {k: n for agent in team.agents.values() for k, n in agent.landmark_names().items()}
    ends = np.append(observations.src, observations.dst)
    dated = {r << 32 | k: t for r, agent in team.agents.items() for k, t in agent.stamps().items()}
    own = [make_keys(robot, agent.trajectory().indices) for robot, agent in team.agents.items()]
    keys = np.unique(np.concatenate([*own, factors.src, factors.dst, ends[~is_landmark(ends)]]))
    stamps = np.array([dated.get(key, NO_STAMP) for key in keys.tolist()], np.int64)
    return PoseGraph(
        keys, symbols_of(keys), factors, stamps=stamps, observations=observations, landmarks=names
    )
