"""A growing graph, and everything that can go wrong with a team, at random."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from cord_ros.emulation.links import LinkProfile
from cord_ros.formats.results.result import rejected_rows
from cord_ros.formats.stored.checkpoint import StateStore
from cord_ros.geometry import se3, so3
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report, reports_of
from cord_ros.sim.run import solve
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team

_DEAD = LinkProfile(loss=1.0)
_ROBOTS = range(4)


class _Mission:
    def __init__(self, seed: int, directory: Path) -> None:
        self.random, self.directory = np.random.default_rng(seed), directory
        self.graph = scenario("grid", len(_ROBOTS), 27, seed)
        link = LinkProfile(jitter=int(self.random.integers(3)), loss=self.random.uniform(0, 0.3))
        self.team = Team(_ROBOTS, Settings(), link, seed)
        self.stores = {robot: StateStore(directory, robot) for robot in _ROBOTS}
        self.unsaved: dict[int, list[Report]] = {robot: [] for robot in _ROBOTS}
        self.everything: dict[int, list[Report]] = {robot: [] for robot in _ROBOTS}
        self.waiting = reports_of(self.graph, duration=10.0)
        self.crash(int(self.random.integers(4)))  # it joins late

    def crash(self, robot: int) -> None:
        if self.team.agents.pop(robot, None):
            self.stores.pop(robot).close()

    def restart(self) -> None:
        """A front-end repeats what was not yet on disk, or all if the disk is lost too."""
        for robot in sorted(set(_ROBOTS) - self.team.agents.keys()):
            if self.random.random() < 0.3:
                (self.directory / f"robot_{robot}.sqlite3").unlink()
                self.unsaved[robot] = list(self.everything[robot])
            self.stores[robot] = StateStore(self.directory, robot)
            self.stores[robot].restore(self.team.boot(robot))
            for report in self.unsaved[robot]:
                self.team.feed(report)

    def mishap(self) -> None:
        a, b = self.random.permutation(4)[:2].tolist()
        radios, kind = self.team.radios, self.random.integers(7)
        if kind == 0:
            self.crash(a)
        elif kind in (1, 2):
            self.restart()
        elif kind == 3:
            for x in (a, b):
                for y in set(_ROBOTS) - {a, b}:
                    radios[x].overrides[y] = radios[y].overrides[x] = _DEAD
        elif kind in (4, 5):
            radios[a].overrides[b] = _DEAD if kind == 4 else LinkProfile(delay=70, jitter=30)
        else:
            self.heal()

    def heal(self) -> None:
        for radio in self.team.radios.values():
            radio.overrides.clear()

    def tick(self) -> None:
        while self.waiting and self.waiting[0].time <= self.team.ticks / 40:
            report = self.waiting.pop(0)
            self.unsaved[report.robot].append(report)
            self.everything[report.robot].append(report)
            if report.robot in self.team.agents:
                self.team.feed(report)
        self.team.tick()
        if self.team.ticks % 25 == 0:
            for robot, agent in self.team.agents.items():
                self.stores[robot].flush(agent)
                self.unsaved[robot].clear()


def survive(seed: int, directory: Path) -> list[str]:
    """How the team differs from one that met no fault, once the faults have stopped."""
    mission = _Mission(seed, directory)
    for _ in range(600):
        if mission.random.random() < 0.025:
            mission.mishap()
        mission.tick()
    mission.heal()
    mission.restart()
    team, graph = mission.team, mission.graph
    # For what is still in the air, and for slow links to be timed again.
    while team.ticks < 900 or (team.ticks < 1000 and not team.converged):
        team.tick()
    for store in mission.stores.values():
        store.close()
    expected, poses = solve(graph), team.poses(graph.keys)
    moved = se3.fit(poses[:, :3, 3], expected.poses[:, :3, 3]) @ poses
    distance = so3.norm((moved - expected.poses)[:, :3, 3]).max()
    agents = team.agents
    rejected = rejected_rows(graph.factors, [agent.closures() for agent in agents.values()])
    checks = {
        "not converged": not team.converged,
        f"{distance:.2f} m off": not distance < 0.03,
        "other verdicts": not np.array_equal(rejected, expected.rejected),
        "factors lost": any(
            len(agent.factors()) != graph.factors.touching(r).sum() for r, agent in agents.items()
        ),
        "an error in a status": any(agent.status().errors for agent in agents.values()),
    }
    return [complaint for complaint, failed in checks.items() if failed]
