"""A team of robots in one process, deterministic for a seed."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from cord_ros.emulation.links import Emulator, LinkProfile
from cord_ros.emulation.reach import Reception
from cord_ros.errors import CordError
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.formats.results.result import gathered
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.interface.views import LinkState, Trajectory
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.support.arrays import Floats, Ints
from cord_ros.transport.radio import Datagram

MAX_TEAM = 128  # each robot hears every other, so the work grows faster than their square


def require_small_team(robots: int) -> None:
    if robots > MAX_TEAM:
        raise CordError(f"one machine can run {MAX_TEAM} robots, and this team has {robots}")


class Team:
    """With `pairwise`, only one pair of neighbours, drawn at random, talks in each tick."""

    def __init__(
        self,
        robots: Iterable[int],
        settings: Settings,
        link: LinkProfile | None = None,
        seed: int = 0,
        pairwise: bool = False,
        prior: PriorMap | None = None,
    ) -> None:
        self.settings, self.prior = settings, prior
        self.ticks = 0
        self.agents: dict[int, Robot] = {}
        self.radios: dict[int, Emulator] = {}
        self.chances: Floats | None = None  # of a range-limited radio, between any two robots
        self.bytes_sent: dict[int, int] = defaultdict(int)
        self.cpu_seconds: dict[int, float] = defaultdict(float)
        self._link, self._seed, self._pairwise = link or LinkProfile(), seed, pairwise
        self._random = np.random.default_rng(seed)
        self._arrived: dict[int, list[bytes]] = defaultdict(list)
        self._receptions: dict[int, Reception] = {}
        require_small_team(len(robots := list(robots)))
        for robot in robots:
            self.boot(robot)

    def boot(self, robot: int) -> Robot:
        """Add a robot, or restart one with its memory gone."""
        self.agents[robot] = Robot(robot, self.settings, epoch=int(self._random.integers(1, 2**32)))
        if self.prior:
            self.agents[robot].load(self.prior)
        self.radios.setdefault(robot, Emulator(self._link, self._seed, robot))
        self._receptions.setdefault(robot, Reception(self._seed, robot))
        return self.agents[robot]

    def feed(self, report: Report) -> None:
        started, agent = time.process_time(), self.agents[report.robot]
        if report.odometry is not None:
            agent.add_odometry(*report.odometry)
        if report.factors is not None:
            agent.add_factors(report.factors)
        if report.observations is not None:
            agent.observe(report.observations)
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
            addressed = [
                (other, datagram)
                for receiver, datagram in sent.get(robot, [])
                for other in (self._audience(robot) if receiver is None else [receiver])
            ]
            self.bytes_sent[robot] += sum(len(datagram) for _, datagram in addressed)
            for receiver, datagram in radio.carry(addressed):
                if self._reaches(robot, receiver):
                    self._arrived[receiver].append(datagram)

    def _audience(self, robot: int) -> list[int]:
        """Of a datagram for all. With nobody in range it is still sent, once."""
        others = list(self.agents.keys() - {robot})
        if self.chances is None:
            return others
        return [other for other in others if self.chances[robot, other]] or others[:1]

    def _reaches(self, sender: int, receiver: int) -> bool:
        if self.chances is None:
            return True
        reception = self._receptions[receiver]
        reception.chances = self.chances[receiver]
        return reception.hears(sender)

    def _one_pair(self, sent: dict[int, list[Datagram]]) -> dict[int, list[Datagram]]:
        """Hellos still reach everyone, so that the pairs can find each other."""
        pairs = sorted({(min(a, b), max(a, b)) for a in sent for b, _ in sent[a] if b is not None})
        pair = pairs[self._random.integers(len(pairs))] if pairs else ()
        return {
            a: [d for d in sent[a] if d[0] is None or (a in pair and d[0] in pair)] for a in sent
        }

    @property
    def converged(self) -> bool:
        """Every robot is at rest with the same entries, and no link between two of them is down."""
        agents = self.agents.values()
        return (
            all(agent.finished for agent in agents)
            and len({agent.store_digest for agent in agents}) <= 1
            and all(
                link.state <= LinkState.SLOW or link.robot not in self.agents
                for agent in agents
                for link in agent.links()
            )
        )

    def trajectories(self) -> dict[int, Trajectory]:
        return {robot: agent.trajectory() for robot, agent in self.agents.items()}

    def poses(self, keys: Ints) -> Floats:
        """The estimate of each key, as in `trajectories`; NaN where no running robot has one."""
        return gathered(keys, self.trajectories(), self.prior)
