"""The graph that a stream of odometry and factors makes, by the agents' own rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, MAX_ROBOTS, NO_STAMP, index_of, make_keys, robot_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.records import seen_earlier
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.sim.team import Team

_MAX_TICKS = 2000
_NAMING_TICKS = 25  # a robot with many factors waiting tries them less often


def listen(reports: Iterable[Report], settings: Settings) -> Team:
    """A team that has cut its keyframes and put an index to every stamp that it can."""
    team = Team((), replace(settings, max_bytes_per_second=0))
    by_stamp = False
    for report in reports:
        robots = {report.robot}
        if report.factors is not None:
            ends = np.concatenate([report.factors.src, report.factors.dst])
            robots.update(robot_of(ends[robot_of(ends) < MAX_ROBOTS]).tolist())
            by_stamp |= bool((index_of(ends) == BY_STAMP).any())
        for robot in sorted(robots - team.agents.keys()):
            team.boot(robot).paused = True  # nothing is to be solved
        team.feed(report)
    team.tick()
    # Each robot names its own end of a closure, and the other reads that in its log.
    agreed = 0
    while by_stamp and team.ticks < _MAX_TICKS and agreed < _NAMING_TICKS:
        team.tick()
        agreed = agreed + 1 if len({a.holdings_digest for a in team.agents.values()}) == 1 else 0
    return team


def unmatched(team: Team) -> list[str]:
    """The factors whose stamps no odometry covers, as a sentence a robot."""
    counts = {robot: agent.status().unnamed for robot, agent in team.agents.items()}
    return [
        f"robot {r} lacks odometry at the stamps of {n} factors" for r, n in counts.items() if n
    ]


def graph_of(team: Team) -> PoseGraph:
    """All that the agents hold, with a factor that two share counted once."""
    held = [agent.factors() for agent in team.agents.values()]
    factors = Factors.concatenate(held)
    holder = np.repeat(np.arange(len(held)), [len(part) for part in held])
    factors = factors[~seen_earlier(factors.src, factors.dst, factors.measurement, holder)]
    dated = {r << 32 | k: t for r, agent in team.agents.items() for k, t in agent.stamps().items()}
    own = [make_keys(robot, agent.trajectory().indices) for robot, agent in team.agents.items()]
    keys = np.unique(np.concatenate([*own, factors.src, factors.dst]))
    stamps = np.array([dated.get(key, NO_STAMP) for key in keys.tolist()], np.int64)
    return PoseGraph(keys, symbols_of(keys), factors, stamps=stamps)
