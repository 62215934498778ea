"""A team with laser front-ends in one process: scans in; a pose graph and submaps out."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.formats.results.result import Result
from cord_ros.geometry import se3
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.laser.frontend import LaserFrontend
from cord_ros.laser.mapping import codec
from cord_ros.laser.mapping.atlas import Name
from cord_ros.laser.mapping.grid import Placed, draw
from cord_ros.laser.mapping.layout import arranged, saved_submaps
from cord_ros.laser.mapping.trail import Trail
from cord_ros.laser.options import DEFAULTS, LaserOptions
from cord_ros.laser.plane import Pose, spatial_information, variances
from cord_ros.laser.tuning import SECOND, TUNING
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.sim.team import Team
from cord_ros.support.arrays import Floats
from cord_ros.support.work import finish

_PACE = 2.0  # ticks a second of the mission: enough to match each submap before the next
_MAX_TICKS = 20_000  # after the last scan


class Survey:
    """`scanning` are the robots that have a scanner. Without `closing`, they only cut submaps.

    `starts` are hints of where robots begin in the `prior` map. Without `trails` it keeps no pose
    for each scan, like a node, and cannot make a result.
    """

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
        starts: Mapping[int, Pose] | None = None,
        trails: bool = True,
    ) -> None:
        self.team = team = Team(robots, settings, link, prior=prior)
        self.trails = {robot: Trail() for robot in scanning}
        self._options = options = replace(
            options, keep_all_keyframes=options.keep_all_keyframes or not closing
        )
        self.frontends: dict[int, LaserFrontend] = {}
        for robot, trail in self.trails.items():
            own = replace(options, start_pose=(starts or {}).get(robot))
            self.frontends[robot] = LaserFrontend(
                team.agents[robot], trail if trails else None, options=own, prior=prior
            )
        self.hints = {  # the starts that are no measurement, as the scans correct them
            robot: pose
            for robot, pose in (starts or {}).items()
            if robot in self.frontends and self.frontends[robot].layout.has_prior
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
        frontend = self.frontends.get(report.robot)
        self.team.feed(replace(report, odometry=None) if frontend else report)
        if frontend:
            started = time.process_time()
            if report.factors:
                frontend.note_factors(report.factors)
            if report.observations:
                frontend.note_factors(report.observations.factors)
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
        agreed = len({agent.store_digest for agent in agents}) <= 1
        idle = agreed and all(frontend.idle for frontend in self.frontends.values())
        return idle and all(agent.converged for agent in agents)

    def finish(self) -> None:
        """Go on until every submap has reached every robot, and no match is left to try."""
        for robot, frontend in self.frontends.items():
            frontend.finish()
            if self._options.localise_only:  # a result is made of poses in a graph
                saved = {name: pose for name, (_, pose) in frontend.layout.submaps.items()}
                if path := self.trails[robot].pinned(saved):
                    self.team.agents[robot].add_factors(_as_factors(robot, path))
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
        graph, stamps = result.graph, result.stamps
        own = {robot: (robot_of(graph.keys) == robot) & result.placed for robot in self.trails}
        attachments = list(result.attachments)
        placed: dict[Name, Placed] = {}
        for robot, rows in own.items():
            agent, atlas = self.team.agents[robot], self.frontends[robot].atlas
            at, dated = dict(zip(stamps[rows].tolist(), result.poses[rows])), agent.stamps()
            atlas.refresh()
            placed |= saved_submaps(atlas, self.team.prior)
            for name, submap in atlas.submaps.items():
                if name.robot == robot and dated[name.anchor] in at:
                    placed[name] = submap, Pose.of(at[dated[name.anchor]])
            items = (item.data for item in agent.attachments()[0] if item.log[0] == robot)
            attachments += [(robot, data) for data in items if data.startswith(codec.TAG)]
        anchors = {name: pose for name, (_, pose) in placed.items()}
        scans = {
            robot: self.trails[robot].placed(stamps[rows], result.poses[rows], anchors)
            for robot, rows in own.items()
        }
        details = result.details | {"laser": {"warnings": self.warnings, "notes": self.notes}}
        result = replace(result, scan_poses=scans, attachments=attachments, details=details)
        robots = set(robot_of(graph.keys[result.main]).tolist())
        shown = arranged({name: where for name, where in placed.items() if name.robot in robots})
        return replace(result, grid=finish(draw(shown)) if shown else None)


def spliced(*drives: Sequence[Report]) -> list[Report]:
    """One robot's scans with their odometry, as if it was carried from each drive to the next.

    Its wheels start at zero, and feel nothing of the carrying, which takes a second.
    """
    reports: list[Report] = []
    clock, wheels = 0, np.eye(4)
    for drive in drives:
        assert drive[0].odometry is not None
        delay = clock + SECOND - drive[0].odometry[0]
        frame = wheels @ se3.inverse(drive[0].odometry[1])
        for report in drive:
            assert report.odometry is not None and report.laser is not None
            clock, wheels = report.odometry[0] + delay, frame @ report.odometry[1]
            scan = replace(report.laser, stamp=report.laser.stamp + delay)
            reports.append(Report(clock / SECOND - 1, report.robot, None, (clock, wheels), scan))
    return reports


def _as_factors(robot: int, path: list[tuple[int, Pose]]) -> Factors:
    """Stamped poses in the map, as a prior on the first and a step to each of the others."""
    keys, stamps = make_keys(robot, np.arange(len(path))), np.array([stamp for stamp, _ in path])
    poses = np.array([pose.matrix() for _, pose in path])
    noise, steps = (
        spatial_information(variances(*TUNING.step_floor)),
        se3.between(poses[:-1], poses[1:]),
    )
    return Factors.concatenate(
        [
            Factors.of(Kind.ODOMETRY, keys[:-1], keys[1:], steps, noise, stamps[:-1], stamps[1:]),
            Factors.of(Kind.POSE_PRIOR, keys[0], keys[0], poses[0], noise),
        ]
    )
