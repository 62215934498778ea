"""A team with laser front-ends in one process: scans in; a pose graph and submaps out."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import replace

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.keys import MAX_ROBOTS, make_keys, robot_of
from cord_ros.formats.results.result import Result
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.screening import is_pose
from cord_ros.laser.frontend import LaserFrontend
from cord_ros.laser.mapping import codec
from cord_ros.laser.mapping.grid import draw
from cord_ros.laser.mapping.trail import Trail
from cord_ros.laser.options import DEFAULTS, LaserOptions
from cord_ros.laser.plane import Pose
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.sim.team import Team
from cord_ros.support.arrays import Floats
from cord_ros.support.work import finish

_PACE = 2.0  # ticks a second of the mission: enough to match each submap before the next
_MAX_TICKS = 20_000  # after the last scan


class Survey:
    """`scanning` are the robots that have a scanner. Without `closing`, they only cut submaps."""

    def __init__(
        self,
        robots: Iterable[int],
        scanning: Iterable[int],
        settings: Settings,
        link: LinkProfile | None = None,
        *,
        closing: bool = True,
        pace: float = _PACE,
        prior: PriorMap | None = None,
        options: LaserOptions = DEFAULTS,
    ) -> None:
        self.team = team = Team(robots, settings, link, prior=prior)
        self._trails = {robot: Trail() for robot in scanning}
        self.frontends = {
            robot: LaserFrontend(team.agents[robot], trail.add, options=options)
            for robot, trail in self._trails.items()
        }
        self.scanners: dict[int, Floats] = {}  # the mount of each robot's first sound scan
        self.cpu_seconds = 0.0  # of all front-ends; the team counts its own
        self._closing, self._pace = closing, pace

    def feed(self, report: Report) -> None:
        while self._closing and self.team.ticks < report.time * self._pace:
            if self._at_rest:  # a clock may leap by years
                self.team.ticks = max(self.team.ticks, int(report.time * self._pace) - 100)
            self.tick()
        if report.robot not in self.team.agents:
            self.team.boot(report.robot)
        self.team.feed(report)
        if frontend := self.frontends.get(report.robot):
            started = time.process_time()
            if report.odometry:
                frontend.add_odometry(*report.odometry)
            if report.laser:
                frontend.add_scan(report.laser)
                if not report.laser.flaw:
                    self.scanners.setdefault(report.robot, report.laser.mount)
            self.cpu_seconds += time.process_time() - started

    def tick(self) -> None:
        for frontend in self.frontends.values():
            started = time.process_time()
            frontend.tick()
            self.cpu_seconds += time.process_time() - started
        self.team.tick()

    @property
    def _at_rest(self) -> bool:
        agents = self.team.agents.values()
        agreed = len({agent.holdings_digest for agent in agents}) <= 1
        idle = agreed and all(frontend.idle for frontend in self.frontends.values())
        return idle and all(agent.converged for agent in agents)

    def finish(self) -> None:
        """Go on until every submap has reached every robot, and no match is left to try."""
        for frontend in self.frontends.values():
            frontend.finish()
        for agent in self.team.agents.values():
            agent.finish()
        for _ in range(_MAX_TICKS * self._closing):
            self.tick()
            if self._at_rest:
                break

    @property
    def warnings(self) -> list[str]:
        return [line for frontend in self.frontends.values() for line in frontend.warnings]

    @property
    def notes(self) -> list[str]:
        return [line for frontend in self.frontends.values() for line in frontend.notes]

    def mapped(self, result: Result) -> Result:
        """With the pose at every scan, the submaps, and the grid of the result's main part."""
        graph, stamps, scans = result.graph, result.stamps, {}
        attachments, placed = list(result.attachments), {}
        for robot, trail in self._trails.items():
            own = (robot_of(graph.keys) == robot) & result.placed
            scans[robot] = trail.placed(stamps[own], result.poses[own])
            agent, atlas = self.team.agents[robot], self.frontends[robot].atlas
            at, dated = dict(zip(stamps[own].tolist(), result.poses[own])), agent.stamps()
            atlas.refresh()
            for name, submap in atlas.submaps.items():
                if name.robot == robot and dated[name.anchor] in at:
                    placed[name] = submap, Pose.of(at[dated[name.anchor]])
                elif name.robot >= MAX_ROBOTS and self.team.prior:
                    (pose,) = self.team.prior.poses_of(make_keys([name.robot], [name.anchor]))
                    placed |= {name: (submap, Pose.of(pose))} if is_pose(pose) else {}
            items = (item.data for item in agent.attachments()[0] if item.log[0] == robot)
            attachments += [(robot, data) for data in items if data.startswith(codec.TAG)]
        details = result.details | {"laser": {"warnings": self.warnings, "notes": self.notes}}
        result = replace(result, scan_poses=scans, attachments=attachments, details=details)
        robots = set(robot_of(graph.keys[result.main]).tolist())
        shown = [sheet for name, sheet in placed.items() if name.robot in robots]
        return replace(result, grid=finish(draw(shown)) if shown else None)
