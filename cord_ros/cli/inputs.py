"""INPUT on the command line, as a graph and as what each robot's front-end reports."""

from __future__ import annotations

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cord_ros.cli.flags import Options
from cord_ros.cli.recorded import from_bags
from cord_ros.cli.source import Input
from cord_ros.cli.surveying import from_building, from_carmen, graph_heard
from cord_ros.emulation.reach import RADIOS, Coverage
from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_ROBOTS, NO_STAMP, index_of, robot_of
from cord_ros.factors.observations import Observations
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.bags.carmen import is_carmen
from cord_ros.formats.bags.recording import Faults
from cord_ros.formats.bags.search import find_bags
from cord_ros.formats.graphs.folder import graph_files
from cord_ros.formats.graphs.jrl import is_jrl, read_jrl
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.formats.results.landmark_table import read_landmarks
from cord_ros.frontends.intake import start_prior
from cord_ros.frontends.settings import parse_pose
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.records import names_for
from cord_ros.inputs.saved_landmarks import landmarks_of
from cord_ros.sim import resolve
from cord_ros.sim.building import BUILDING
from cord_ros.sim.mission import Report, moments_of, reports_as_listed, reports_of, true_routes
from cord_ros.sim.run import starting_poses
from cord_ros.sim.scenarios import SCENARIOS, scenario
from cord_ros.sim.swarm import SWARM, swarm
from cord_ros.support.arrays import Floats

log = logging.getLogger(__name__)

_BUILT_IN = (*SCENARIOS, BUILDING, SWARM)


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
    if options.prior and (start_from != "local" or options.settings.preset == "paper"):
        raise CordError("--prior-map needs --start local and the default preset")
    if len(paths) > 1 or (not is_scenario and _holds_bags(paths[0])):
        source = from_bags(args, options, live)
    elif args.topic:
        raise CordError("--topic is only for a bag")
    elif is_scenario and args.input[0] == BUILDING:
        source = from_building(args, options, live)
    elif is_scenario and args.input[0] == SWARM:
        source = _from_swarm(args, options)
    elif is_scenario:
        graph = scenario(args.input[0], args.robots, args.poses, args.seed)
        assert graph.stamps is not None
        # Contacts have to last as long as they would, so a radio gets the scenario's own pace.
        kind = SCENARIOS[args.input[0]]
        seconds = float(np.ptp(graph.stamps)) / 1e9 if radio else kind.seconds
        timed = bool(radio) or (kind.watched and start_from == "local")
        source = Input(args.input[0], graph, reports_of(graph, seconds), timed=timed)
    elif is_mission:
        source = _from_jrl(paths[0], args)
    elif is_carmen(paths[0]):
        source = from_carmen(paths[0], args, options, live)
    elif paths[0].exists():
        graph = read_graph(paths[0], args.robots)
        # Nodes get a file with stamps at its own pace. Solving it needs no pace.
        born = moments_of(graph) if live or radio or not hasattr(args, "start") else None
        reports = reports_of(graph, born=born)
        source = Input(paths[0].resolve().name, graph, reports, timed=born is not None)
    else:
        raise CordError(f"{paths[0]}: no such file, folder or scenario ({', '.join(_BUILT_IN)})")
    if options.frontend.frontend == "laser" and not source.survey:
        raise CordError(f"--frontend laser needs scans, and {source.name} has none")
    if hasattr(args, "start"):  # else it is only to be converted
        source = _with_prior(source, options.prior)
    if path := options.frontend.landmark_file:
        source = _with_landmarks(source, read_landmarks(Path(path).expanduser()))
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


def _from_swarm(args: argparse.Namespace, options: Options) -> Input:
    made = swarm(args.robots, args.poses, args.seed)
    graph = graph_heard(SWARM, resolve.listen(made.reports, options.settings), Faults())
    assert graph.stamps is not None
    graph = replace(graph, truth=made.truth(robot_of(graph.keys), graph.stamps))
    return Input(SWARM, graph, made.reports, timed=True)


def _with_radio(source: Input, radio: str) -> Input:
    if source.graph.truth is None:
        raise CordError(
            f"--radio needs true poses, and {source.name} has none: "
            "give a scenario or a JRL mission with ground truth"
        )
    routes = true_routes(source.graph, source.reports)
    return replace(source, coverage=Coverage(RADIOS[radio], routes, source.duration))


def _with_prior(source: Input, prior: PriorMap | None) -> Input:
    """The prior map's poses and factors, in place of whatever the input says of them."""
    graph, factors = source.graph, source.graph.factors
    if prior is None and not graph.earlier.any():
        return source
    unknown = np.setdiff1d(graph.keys[graph.earlier], prior.keys if prior else [])
    if prior is None or len(unknown):
        cause = "which the prior map lacks" if prior else "of a saved map: give that as --prior-map"
        pose = f"pose {index_of(unknown[0])} of robot {robot_of(unknown[0])}"
        raise CordError(f"{source.name} names {pose}, {cause}")
    own, count = ~graph.earlier, len(prior.keys)

    def joined(today: Floats | None, earlier: Floats) -> Any:
        return None if today is None else np.concatenate([today[own], earlier])

    # A file's own ids may not be symbols, but none is as large as those of a prior map.
    graph = PoseGraph(
        joined(graph.keys, prior.keys),
        joined(graph.ids, symbols_of(prior.keys)),
        Factors.concatenate([factors[factors.teller < MAX_ROBOTS], prior.factors()]),
        joined(graph.guess, prior.poses),
        joined(graph.truth, np.full((count, 4, 4), np.nan)),
        joined(graph.stamps, np.full(count, NO_STAMP)),
        graph.observations,
        graph.landmarks,
    )
    return _with_landmarks(replace(source, graph=graph, prior=prior), landmarks_of(prior))


def _with_landmarks(source: Input, known: Observations) -> Input:
    """Every robot is told where these are."""
    graph = source.graph
    new = known.factors[~np.isin(names_for(known.factors), names_for(graph.observations))]
    if not len(new):
        return source
    observations = Factors.concatenate([graph.observations, new])
    graph = replace(graph, observations=observations, landmarks={**graph.landmarks, **known.names})
    told = [Report(0.0, robot, observations=known) for robot in graph.robots]
    return replace(source, graph=graph, reports=[*told, *source.reports])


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
    if source.survey and int(robot) in source.survey.hints:  # the scans have corrected it
        return source
    first = graph.keys[robot_of(graph.keys) == int(robot)][0]
    prior = start_prior(first, parse_pose("--start-pose", pose))
    return replace(
        source,
        graph=replace(graph, factors=Factors.concatenate([graph.factors, prior])),
        reports=[Report(0.0, int(robot), prior), *source.reports],
    )
