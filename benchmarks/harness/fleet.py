"""A fleet that drives on while robots are swapped, copied, restored and reset, at random.

Every true pose has a number, so it shows when two of them end up under one name.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cord_ros.agent.memory import Memory
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.noise import diagonal_information
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Problem
from cord_ros.geometry import se3, so3
from cord_ros.inputs.records import names_for
from cord_ros.interface.views import Verdict
from cord_ros.robot import Robot
from cord_ros.sim.aliasing import with_noise
from cord_ros.solver.reference import optimise
from cord_ros.store.assembly import Resolver
from cord_ros.support.arrays import Floats, Ints

_ROBOTS, _TICKS, _PATIENCE = 4, 400, 1500
_INFORMATION = diagonal_information(0.01, 0.05)
_MISHAPS = ("crash", "spare", "twin", "clone", "backup", "reset", "mission", "stall", "split")


@dataclass(eq=False)
class _Body:
    agent: Robot
    pace: float  # the share of ticks that it makes
    path: list[int]  # the number of the true pose at each index
    told: list[tuple[Factors, tuple[_Body, int] | None]] = field(default_factory=list)
    disks: list[tuple[Memory, int, int]] = field(default_factory=list)  # poses and told by then
    inbox: list[bytes] = field(default_factory=list)
    starts: int = 0  # the agent's, as last seen
    lives: int = 0
    stalled_until: int = 0


class _Fleet:
    def __init__(self, seed: int) -> None:
        self.random, self.now = np.random.default_rng(seed), 0
        self.loss = self.random.uniform(0, 0.3)
        self.key = b"team" if seed % 4 == 0 else None
        self.truth: list[Floats] = []
        self.ends: dict[int, tuple[int, int]] = {}  # true poses, by a factor's name
        self.bodies = [self._body(robot) for robot in range(_ROBOTS)]
        self.sound = [self.bodies[k] for k in self.random.permutation(_ROBOTS)[:2]]
        self.apart: set[int] = set()  # ids that hear only each other
        self.bequeathed: dict[int, set[int]] = defaultdict(set)  # by id: steps that must stay

    def _agent(self, robot: int) -> Robot:
        return Robot(robot, key=self.key, epoch=int(self.random.integers(1, 2**32)))

    def _body(self, robot: int) -> _Body:
        self.truth.append(se3.from_xy_yaw(self.random.uniform(-3, 3, 3)))
        return _Body(
            self._agent(robot), self.random.choice([1, 1, 0.7, 0.5]), [len(self.truth) - 1]
        )

    def _tell(self, kind: Kind, body: _Body, index: int, other: _Body) -> None:
        ends = body.path[index], other.path[-1]
        seen = se3.between(*(self.truth[end][None] for end in ends))
        src, dst = make_keys([body.agent.robot, other.agent.robot], [index, len(other.path) - 1])
        factor = Factors.of(
            kind, src, dst, with_noise(seen, 4 * _INFORMATION, self.random), _INFORMATION
        )
        self.ends[int(names_for(factor)[0])] = ends
        body.told.append((factor, None if other is body else (other, other.lives)))
        body.agent.add_factors(factor)

    def _drive(self, body: _Body) -> None:
        step = se3.from_xy_yaw(self.random.uniform([0.5, 0, -0.8], [1.5, 0, 0.8]))
        self.truth.append(self.truth[body.path[-1]] @ step)
        body.path.append(len(self.truth) - 1)
        self._tell(Kind.ODOMETRY, body, len(body.path) - 2, body)
        other = self.bodies[self.random.integers(len(self.bodies))]
        unique = sum(b.agent.robot == other.agent.robot for b in self.bodies) == 1
        present = other.stalled_until <= self.now and other.agent.mission == body.agent.mission
        if (
            other is not body
            and self.random.random() < 0.5
            and unique
            and present
            and other.told
            and self._hear(body, other)
        ):
            self._tell(Kind.CLOSURE, body, len(body.path) - 1, other)

    def _hear(self, a: _Body, b: _Body) -> bool:
        return (a.agent.robot in self.apart) == (b.agent.robot in self.apart)

    def mishap(self) -> None:
        kind, body = (
            self.random.choice(_MISHAPS),
            self.bodies[self.random.integers(len(self.bodies))],
        )
        robot = body.agent.robot
        if kind == "split":
            self.apart = set(self.random.permutation(_ROBOTS)[: self.random.integers(3)].tolist())
        elif kind == "stall":
            body.stalled_until = self.now + int(self.random.integers(20, 120))
        elif kind == "mission" and self.random.random() < 0.4:
            body.agent.new_mission()
        elif body in self.sound or kind == "mission":
            return
        elif kind == "reset":
            body.agent.reset()
            self.bequeathed.pop(robot, None)  # a copy may share its past
        elif kind == "crash" and body.disks:
            body.agent, body.starts = self._agent(robot), 0
            body.agent.recall(body.disks[-1][0])
            for factor, _ in body.told[body.disks[-1][2] :]:  # the front-end repeats those
                body.agent.add_factors(factor)
        elif kind in ("spare", "twin") or (kind in ("backup", "clone") and body.disks):
            self.bodies.append(other := self._body(robot))
            if kind in ("backup", "clone"):
                disk, poses, _ = body.disks[self.random.integers(len(body.disks))]
                other.agent.recall(disk)
                other.path = body.path[:poses]
            if kind in ("spare", "backup"):
                self.retire(body)

    def retire(self, body: _Body) -> None:
        self.bodies.remove(body)
        body.lives += 1
        steps = {int(names_for(factor)[0]) for factor, other in body.told if not other}
        if not any(b.agent.starts for b in self.bodies if b.agent.robot == body.agent.robot):
            self.bequeathed[body.agent.robot] |= steps & set(held(self.sound[0].agent)[1].tolist())

    def tick(self, driving: bool) -> None:
        self.now, sent = self.now + 1, []
        for body in self.bodies:
            self._note_start(body)
            if body.stalled_until > self.now or self.random.random() > body.pace:
                body.agent.note_delay(1 / body.agent.settings.rate)
                continue
            if driving and self.random.random() < 0.05:
                self._drive(body)
            for datagram in body.inbox:
                body.agent.receive(datagram)
            body.inbox = []
            sent += [(body, *datagram) for datagram in body.agent.tick()]
            self._note_start(body)
            if driving and self.random.random() < 0.05 and body not in self.sound:
                body.disks.append((body.agent.remember(), len(body.path), len(body.told)))
        for sender, receiver, datagram in sent:
            for body in self.bodies:
                addressed = body is not sender and receiver in (None, body.agent.robot)
                if addressed and self._hear(sender, body) and self.random.random() > self.loss:
                    body.inbox.append(datagram)

    def _note_start(self, body: _Body) -> None:
        """All that it was told has been set aside, and a node stores that at once."""
        if body.starts != body.agent.starts:
            body.starts, body.lives, body.told = body.agent.starts, body.lives + 1, []
            body.disks = [(body.agent.remember(), len(body.path), 0)]

    @property
    def converged(self) -> bool:
        agents = [body.agent for body in self.bodies]
        alike = len({(agent.store_digest, agent.mission) for agent in agents}) == 1
        return alike and all(agent.finished for agent in agents)


def held(agent: Robot) -> tuple[Factors, Ints]:
    resolver = Resolver(store := agent._estimator.store)
    return resolver.factors(resolver.valid(store.rows()))


def survive(seed: int) -> list[str]:
    """What is wrong with the two robots that met no fault of their own, once all is quiet."""
    fleet = _Fleet(seed)
    for _ in range(_TICKS):
        if fleet.random.random() < 0.02:
            fleet.mishap()
        fleet.tick(driving=True)
    fleet.apart, fleet.loss = set(), 0.0
    for body in fleet.bodies[::-1]:
        if sum(b.agent.robot == body.agent.robot for b in fleet.bodies) > 1:
            fleet.retire(body)
        body.pace, body.stalled_until = 1.0, 0
    calm = 0
    while calm < 25 and fleet.now < _TICKS + _PATIENCE:
        fleet.tick(driving=False)
        calm = (calm + 1) * fleet.converged
    complaints = ["not converged"] * (not calm)
    return sorted({*complaints, *(c for body in fleet.sound for c in _complaints(fleet, body))})


def _complaints(fleet: _Fleet, body: _Body) -> list[str]:
    (factors, names), team = held(body.agent), body.agent.overview.team()
    true_poses = defaultdict(set)
    for name, *keys in zip(names.tolist(), factors.src.tolist(), factors.dst.tolist()):
        for key, pose in zip(keys, fleet.ends[name]):
            true_poses[key].add(pose)
    owed = {
        int(names_for(factor)[0])
        for teller in fleet.bodies
        for factor, other in teller.told
        if not other or other[0].lives == other[1]
    }
    if not body.agent.mission:
        owed = owed.union(*fleet.bequeathed.values())
    distance = _from_optimum(body.agent) if len(team.keys) else 0.0
    checks = {
        "a pose is written over": any(len(poses) > 1 for poses in true_poses.values()),
        "a measurement is lost": not owed <= set(names.tolist()),
        "a true closure is not kept": (team.verdict != Verdict.KEPT).any(),
        f"{distance:.2f} m off": not distance < 0.03,
    }
    return [complaint for complaint, failed in checks.items() if failed]


def _from_optimum(agent: Robot) -> float:
    """By the worst factor, as each part of the map lies in a frame of its own."""
    team = agent.overview.team()
    graph = PoseGraph(team.keys, team.keys, team.factors)
    best = optimise(Problem.of(graph, "geodesic", "full"), team.poses)
    src, dst = team.ends.T
    off = se3.between(best[src], best[dst]) - se3.between(team.poses[src], team.poses[dst])
    return float(so3.norm(off[:, :3, 3]).max(initial=0))
