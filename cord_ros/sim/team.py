"""A team of agents in one process, deterministic for a seed."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from cord_ros.arrays import Floats, Ints, locate
from cord_ros.graph.keys import index_of, robot_of
from cord_ros.settings import Settings
from cord_ros.sim.links import Emulator, LinkProfile
from cord_ros.sim.mission import Report
from cord_ros.solver.linear import components
from cord_ros.team.agent import Agent
from cord_ros.team.packet import Packet
from cord_ros.team.views import LinkState, Trajectory


class Team:
    """With `pairwise`, only one pair of neighbours, drawn at random, talks in each tick."""

    def __init__(
        self,
        robots: Iterable[int],
        settings: Settings,
        link: LinkProfile | None = None,
        seed: int = 0,
        pairwise: bool = False,
    ) -> None:
        self.settings = settings
        self.ticks = 0
        self.agents: dict[int, Agent] = {}
        self.radios: dict[int, Emulator] = {}
        self.bytes_sent: dict[int, int] = defaultdict(int)
        self.cpu_seconds: dict[int, float] = defaultdict(float)
        self._link, self._seed, self._pairwise = link or LinkProfile(), seed, pairwise
        self._random = np.random.default_rng(seed)
        self._arrived: dict[int, list[Packet]] = defaultdict(list)
        for robot in robots:
            self.boot(robot)

    def boot(self, robot: int) -> Agent:
        """Add a robot, or restart one with its memory gone."""
        self.agents[robot] = Agent(robot, self.settings, epoch=int(self._random.integers(1, 2**32)))
        self.radios.setdefault(robot, Emulator(self._link, self._seed, robot))
        return self.agents[robot]

    def feed(self, report: Report) -> None:
        started, agent = time.process_time(), self.agents[report.robot]
        if report.odometry is not None:
            agent.add_odometry(*report.odometry)
        if report.factors is not None:
            agent.add_factors(report.factors)
        self.cpu_seconds[report.robot] += time.process_time() - started

    def start_from(self, keys: Ints, poses: Floats) -> None:
        """Put every robot at its part of a start that is already in one frame."""
        for robot, agent in self.agents.items():
            own = robot_of(keys) == robot
            agent.start_from(index_of(keys[own]), poses[own])

    def tick(self) -> None:
        self.ticks += 1
        arrived, self._arrived = self._arrived, defaultdict(list)
        sent = {}
        for robot, agent in self.agents.items():
            started = time.process_time()
            for packet in arrived[robot]:
                agent.receive(packet)
            sent[robot] = agent.tick()
            self.cpu_seconds[robot] += time.process_time() - started
        if self._pairwise:
            sent = self._one_pair(sent)
        for robot, radio in self.radios.items():
            packets = sent.get(robot, [])
            self.bytes_sent[robot] += sum(packet.size for packet in packets)
            for packet in radio.carry(packets):
                self._arrived[packet.receiver].append(packet)

    def _one_pair(self, sent: dict[int, list[Packet]]) -> dict[int, list[Packet]]:
        pairs = sorted(
            {
                (min(r, p.receiver), max(r, p.receiver))
                for r in sent
                for p in sent[r]
                if p.receiver != r
            }
        )
        pair = pairs[self._random.integers(len(pairs))] if pairs else ()
        return {robot: [p for p in sent.get(robot, []) if p.receiver in pair] for robot in pair}

    @property
    def converged(self) -> bool:
        """Every robot is at rest, and no link between running robots is down."""
        return all(agent.converged for agent in self.agents.values()) and all(
            link.state <= LinkState.SLOW or link.robot not in self.agents
            for agent in self.agents.values()
            for link in agent.links()
        )

    def trajectories(self) -> dict[int, Trajectory]:
        """Every robot's estimate at the last step that all those it steps with have taken.

        News reaches robots at different ticks, and a map that mixes steps has seams.
        """
        if self.settings.preset == "paper":  # it runs free, so there is no common step
            return {robot: agent.trajectory() for robot, agent in self.agents.items()}
        robots = np.array(sorted(self.agents))
        pairs = [
            (robot, link.robot)
            for robot, agent in self.agents.items()
            for link in agent.links()
            if link.state == LinkState.LIVE and link.robot in self.agents
        ]
        group = components(len(robots), *np.searchsorted(robots, np.reshape(pairs, (-1, 2))).T)
        steps = np.array([self.agents[robot].step for robot in robots.tolist()])
        return {
            robot: self.agents[robot].trajectory_at(int(steps[group == own].min()))
            for robot, own in zip(robots.tolist(), group)
        }

    def poses(self, keys: Ints) -> Floats:
        """The estimate of each key, as in `trajectories`; NaN where no running robot has one."""
        poses = np.full((len(keys), 4, 4), np.nan)
        for robot, trajectory in self.trajectories().items():
            own = np.flatnonzero(robot_of(keys) == robot)
            rows, found = locate(trajectory.indices, index_of(keys[own]))
            poses[own[found]] = trajectory.poses[rows[found]]
        return poses
