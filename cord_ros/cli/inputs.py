"""INPUT on the command line, as a graph and as what each robot's front-end reports."""

from __future__ import annotations

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.cli.flags import Options
from cord_ros.cli.progress import Progress
from cord_ros.cli.surveying import Scanned, survey
from cord_ros.emulation.reach import RADIOS, Coverage
from cord_ros.errors import CordError
from cord_ros.formats.bag_search import find_bags
from cord_ros.formats.carmen import is_carmen, read_carmen
from cord_ros.formats.faults import warn_of_fault
from cord_ros.formats.folder import graph_files
from cord_ros.formats.graph_bag import with_stored_ids
from cord_ros.formats.jrl import is_jrl, read_jrl
from cord_ros.formats.read import read_graph
from cord_ros.formats.recording import Recording
from cord_ros.formats.result import Result
from cord_ros.formats.timeline import Timeline
from cord_ros.frontends.intake import start_prior
from cord_ros.frontends.laser_scan import LASER_SCAN
from cord_ros.frontends.scans import POINT_CLOUD, ScanMap, downsampled
from cord_ros.frontends.settings import FrontendSettings, parse_pose
from cord_ros.graph.factors import Factors
from cord_ros.graph.keys import index_of, robot_of
from cord_ros.graph.pose_graph import PoseGraph
from cord_ros.sim import resolve
from cord_ros.sim.building import BUILDING, building
from cord_ros.sim.mission import Report, reports_as_listed, reports_of, true_routes
from cord_ros.sim.run import starting_poses
from cord_ros.sim.scenarios import SCENARIOS, scenario
from cord_ros.sim.survey import Survey
from cord_ros.sim.team import Team
from cord_ros.views import Trajectory

log = logging.getLogger(__name__)

SCENARIO_SECONDS = 8.0  # over which a scenario's trajectories grow
_BUILT_IN = (*SCENARIOS, BUILDING)


@dataclass(frozen=True)
class Input:
    name: str
    graph: PoseGraph
    reports: list[Report]  # in order of time
    start: Floats | None = None  # a pose a key, for --start chordal and file
    clock: int | None = None  # a bag's first time, in nanoseconds
    scans: dict[int, ScanMap] = field(default_factory=dict)  # by robot
    timed: bool = False  # the reports have the mission's own times, which are to be kept
    coverage: Coverage | None = None  # for --radio
    scanned: Scanned | None = None  # for the laser front-end
    seconds: float = 0.0  # that it lasts
    survey: Survey | None = None  # what that made of it

    @property
    def duration(self) -> float:
        return self.reports[-1].time if self.reports and not self.scanned else self.seconds

    @property
    def scanners(self) -> dict[int, Floats]:
        """The mount of each robot that runs the laser front-end."""
        mounts = self.survey.scanners if self.survey else {}
        return {robot: mounts[robot] for robot in self.graph.robots if robot in mounts}

    def timeline(self) -> Timeline | None:
        """An empty one, if there is an error to follow over time."""
        if not (self.timed and self.duration) or self.graph.truth is None:
            return None
        contacts = self.coverage.contacts() if self.coverage else None
        return Timeline(self.graph, self.duration, contacts)

    def mapped(self, result: Result) -> Result:
        """With whatever the scans add to it."""
        result = replace(result, cloud=self.cloud(result))
        if self.scanned and self.scanned.truth:
            truth = self.scanned.truth(robot_of(result.graph.keys), result.stamps)
            result = replace(result, graph=replace(result.graph, truth=truth))
        return self.survey.mapped(result) if self.survey else result

    def cloud(self, result: Result) -> Floats | None:
        """The map of the bag's point clouds."""
        parts, keys, poses = [], result.graph.keys, result.poses
        for robot, scans in self.scans.items():
            own = robot_of(keys) == robot
            parts.append(scans.points(Trajectory(index_of(keys[own]), keys[:0], poses[own])))
        return downsampled(np.concatenate(parts), scans.voxel) if parts else None


def load(args: argparse.Namespace, options: Options, live: bool = False) -> Input:
    """`live`: nodes are to be fed it."""
    paths = [Path(name) for name in args.input]
    is_scenario = args.input[0] in _BUILT_IN and not _is_users(paths[0])
    if args.poses is not None and not is_scenario:
        raise CordError("--poses is only for a scenario")
    is_mission = not is_scenario and len(paths) == 1 and is_jrl(paths[0])
    if args.priors is not None and not is_mission:
        raise CordError("--priors is only for a JRL mission")
    radio, start_from = getattr(args, "radio", None), getattr(args, "start", "local")
    if radio and start_from != "local":
        raise CordError(f"--radio needs --start local: --start {start_from} plays no mission")
    if len(paths) > 1 or (not is_scenario and _holds_bags(paths[0])):
        source = _from_bags(args, options, live)
    elif args.topic:
        raise CordError("--topic is only for a bag")
    elif is_scenario and args.input[0] == BUILDING:
        made = building(args.robots, args.poses, args.seed)
        robots = range(len(made.routes))
        source = _from_scans(
            BUILDING, Scanned(made.entries, robots, robots, made.truth), options, live
        )
    elif is_scenario:
        graph = scenario(args.input[0], args.robots, args.poses, args.seed)
        assert graph.stamps is not None
        # Contacts have to last as long as they would, so a radio gets the scenario's own pace.
        seconds = float(np.ptp(graph.stamps)) / 1e9 if radio else SCENARIO_SECONDS
        source = Input(args.input[0], graph, reports_of(graph, seconds), timed=bool(radio))
    elif is_mission:
        source = _from_jrl(paths[0], args)
    elif is_carmen(paths[0]):
        entries = read_carmen(paths[0], args.robots or 1, _given_mount(options))
        robots = range(args.robots or 1)
        scanned = Scanned(lambda: entries, robots, robots)
        source = _from_scans(paths[0].resolve().name, scanned, options, live)
    elif paths[0].exists():
        graph = read_graph(paths[0], args.robots)
        source = Input(paths[0].resolve().name, graph, reports_of(graph))
    else:
        raise CordError(f"{paths[0]}: no such file, folder or scenario ({', '.join(_BUILT_IN)})")
    if source.survey and (radio or (live and start_from != "local")):
        flag = "--radio" if radio else f"--start {start_from}"
        raise CordError(f"{flag} does not work with the laser front-end")
    if options.frontend.frontend == "laser" and not source.survey:
        raise CordError(f"--frontend laser needs scans, and {source.name} has none")
    for text in args.start_poses:
        source = _with_start_pose(source, text)
    if radio:
        source = _with_radio(source, radio)
    start = starting_poses(source.graph, start_from, options.settings)
    if start is None:
        return source
    reports = reports_of(source.graph, both_ends=True)
    return replace(source, start=start, reports=reports, timed=False)


def _from_jrl(path: Path, args: argparse.Namespace) -> Input:
    mission = read_jrl(path, priors=args.priors == "on")
    if args.robots not in (None, len(mission.graph.robots)):
        log.warning("%s names its own robots, so it is not cut into %d", path, args.robots)
    reports = reports_as_listed(mission.factors, mission.robots, mission.times)
    return Input(path.resolve().name, mission.graph, reports, timed=True)


def _with_radio(source: Input, radio: str) -> Input:
    if source.graph.truth is None:
        raise CordError(
            f"--radio needs true poses, and {source.name} has none: "
            "give a scenario or a JRL mission with ground truth"
        )
    routes = true_routes(source.graph, source.reports)
    return replace(source, coverage=Coverage(RADIOS[radio], routes, source.duration))


def _is_users(path: Path) -> bool:
    """A scenario's name yields to the user's own data, but not to the results of its last run."""
    return path.is_file() or (path.is_dir() and not (path / "report.json").exists())


def _holds_bags(path: Path) -> bool:
    """In a folder of both, graph files win: the bags may well have been converted from them."""
    bags = find_bags(path)
    if not bags or not path.is_dir() or bags[0].path == path:
        return bool(bags)
    graphs = [f for f in graph_files(path) if f.suffix != ".csv" or f.stem == "measurements"]
    if graphs:
        log.warning("%s holds graph files, so its bags are left out", path)
    return not graphs


def _with_start_pose(source: Input, text: str) -> Input:
    robot, _, pose = text.partition("=")
    graph = source.graph
    if robot not in map(str, graph.robots):
        raise CordError(f"--start-pose takes ROBOT=POSE with one of {graph.robots}, not {text!r}")
    first = graph.keys[robot_of(graph.keys) == int(robot)][0]
    prior = start_prior(first, parse_pose("--start-pose", pose))
    return replace(
        source,
        graph=replace(graph, factors=Factors.concatenate([graph.factors, prior])),
        reports=[Report(0.0, int(robot), prior), *source.reports],
    )


def _given_mount(options: Options) -> Floats | None:
    pose = options.frontend.scan_pose
    return None if pose == FrontendSettings.scan_pose else parse_pose("scan_pose", pose)


def _from_scans(name: str, scanned: Scanned, options: Options, live: bool) -> Input:
    """Each entry has a scan, and the odometry at it."""
    first = next(iter(scanned.entries())).laser
    clock = first.stamp if first else 0
    if options.frontend.frontend in ("auto", "laser"):
        return replace(_surveyed(name, scanned, options, live, Counter()), clock=clock)
    reports = [Report(e.time, e.robot, odometry=e.odometry) for e in scanned.entries()]
    graph = _graph(name, resolve.listen(reports, options.settings), Counter())
    return Input(name, graph, reports, clock=clock)


def _surveyed(
    name: str, scanned: Scanned, options: Options, live: bool, faults: Counter[str]
) -> Input:
    made, seconds = survey(scanned, options.settings, live)
    graph = _graph(name, made.team, faults)
    for robot in sorted(set(scanned.scanning) - set(graph.robots)):
        log.warning("%s: robot %d is left out, as none of its scans could be used", name, robot)
    return Input(name, graph, [], scanned=scanned, survey=made, seconds=seconds)


def _graph(name: str, team: Team, faults: Counter[str]) -> PoseGraph:
    """Of all that the team has heard. It warns of what was wrong with that."""
    graph = resolve.graph_of(team) if team.agents else None
    for rule, count in sum(
        (Counter(a.status().faults) for a in team.agents.values()), faults
    ).items():
        warn_of_fault(name, rule, count)
    for sentence in resolve.unmatched(team):
        log.warning("%s: %s, which are left out", name, sentence)
    if graph is None or not len(graph.keys):
        raise CordError(f"{name} gives no poses")
    return graph


def _from_bags(args: argparse.Namespace, options: Options, live: bool) -> Input:
    recording = Recording([Path(name) for name in args.input], options.frontend, args.topic)
    name = ", ".join(Path(name).resolve().name for name in args.input)
    for route in recording.routes:
        whose = "the robots that it names" if route.robot is None else f"robot {route.robot}"
        print(f"reading {route} for {whose}", file=sys.stderr)
    robots = sorted({route.robot for route in recording.routes if route.robot is not None})
    if scanning := [r.robot or 0 for r in recording.routes if r.stream.type == LASER_SCAN]:
        scanned = Scanned(recording.entries, robots, scanning)
        source = _surveyed(name, scanned, options, live, recording.faults)
        assert source.survey is not None
        team = source.survey.team
    else:
        team, reports = _listened(recording, options)
        graph = with_stored_ids(_graph(name, team, recording.faults), recording.bags)
        source = Input(name, graph, reports)
    if args.robots not in (None, len(source.graph.robots)):
        log.warning("%s names its own robots, so it is not cut into %d", name, args.robots)
    return replace(source, clock=recording.clock, scans=_scans(recording, team, options))


def _listened(recording: Recording, options: Options) -> tuple[Team, list[Report]]:
    reports: list[Report] = []
    with Progress() as progress:

        def read() -> Iterator[Report]:
            for entry in recording.entries():
                progress.show(f"read {entry.time:.0f} s of the bag")
                reports.append(Report(entry.time, entry.robot, entry.factors, entry.odometry))
                yield reports[-1]

        return resolve.listen(read(), options.settings), reports


def _scans(recording: Recording, team: Team, options: Options) -> dict[int, ScanMap]:
    routes = [
        r for r in recording.routes if r.stream.type == POINT_CLOUD and r.robot in team.agents
    ]
    recording.faults.clear()
    maps = {
        robot: ScanMap(options.frontend, recording.note, recording.intake(robot).mounts)
        for robot in {route.robot or 0 for route in routes}
    }
    for _, route, message in recording.messages(routes):
        robot = route.robot or 0
        with message.decoded() as cloud:
            maps[robot].add(cloud)
        maps[robot].attach(team.agents[robot])
    for rule, count in recording.faults.items():
        warn_of_fault("scans", rule, count)
    for route in routes:
        if not len(maps[route.robot or 0]):
            log.warning("%s: no scan has x, y and z and a stamp within the odometry", route)
    if options.frontend.map_voxel and not routes:
        log.warning("there are no scans to make a map of")
    return maps
