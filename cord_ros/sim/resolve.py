"""The graph that a stream of odometry and factors makes, by the agents' own rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cord_ros.formats.records import seen_earlier
from cord_ros.formats.symbols import symbols_of
from cord_ros.graph.factors import Factors
from cord_ros.graph.keys import BY_STAMP, MAX_ROBOTS, NO_STAMP, index_of, make_keys, robot_of
from cord_ros.graph.pose_graph import PoseGraph
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.sim.team import Team

_MAX_TICKS = 2000


def listen(reports: Iterable[Report], settings: Settings) -> Team:
    """A team that has cut its keyframes and put an index to every stamp that it can."""
    team = Team((), replace(settings, robust=False, max_bytes_per_second=0))
    by_stamp = False
    for report in reports:
        robots = {report.robot}
        if report.factors is not None:
            ends = np.concatenate([report.factors.src, report.factors.dst])
            robots.update(robot_of(ends[robot_of(ends) < MAX_ROBOTS]).tolist())
            by_stamp |= bool((index_of(ends) == BY_STAMP).any())
        for robot in sorted(robots - team.agents.keys()):
            team.boot(robot)
        team.feed(report)
    team.tick()
    # Each robot names its own end of a closure, and tells the other.
    while by_stamp and team.ticks < _MAX_TICKS and _awaited(team, "acknowledge"):
        team.tick()
    return team


def unmatched(team: Team) -> list[str]:
    """The factors whose stamps no odometry covers, as a sentence a robot."""
    return _awaited(team, "stamps")


def _awaited(team: Team, word: str) -> list[str]:
    return [
        f"robot {robot} lacks {want}"
        for robot, agent in team.agents.items()
        for want in agent.status().waiting_for
        if word in want
    ]


def graph_of(team: Team) -> PoseGraph:
    """All that the agents hold, with a factor that two share counted once."""
    held = [agent.factors() for agent in team.agents.values()]
    factors = Factors.concatenate(held)
    holder = np.repeat(np.arange(len(held)), [len(part) for part in held])
    factors = factors[~seen_earlier(factors.src, factors.dst, factors.measurement, holder)]
    paths = {robot: agent.trajectory() for robot, agent in team.agents.items()}
    own = np.concatenate([make_keys(robot, path.indices) for robot, path in paths.items()])
    keys = np.unique(np.concatenate([own, factors.src, factors.dst]))
    stamps = np.full(len(keys), NO_STAMP)
    stamps[np.searchsorted(keys, own)] = np.concatenate([path.stamps for path in paths.values()])
    return PoseGraph(keys, symbols_of(keys), factors, stamps=stamps)
