"""INPUT on the command line, as what each robot's front-end reports."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from pathlib import Path

from cord_ros.arrays import Floats
from cord_ros.cli.flags import Options
from cord_ros.errors import CordError
from cord_ros.formats.read import read_graph
from cord_ros.graph.pose_graph import PoseGraph
from cord_ros.sim.mission import Report, reports_of
from cord_ros.sim.run import starting_poses

SCENARIO_SECONDS = 8.0  # over which a scenario's trajectories grow


@dataclass(frozen=True)
class Input:
    name: str
    graph: PoseGraph
    reports: list[Report]  # in order of time
    start: Floats | None = None  # a row a key, for --start chordal and file


def load(args: argparse.Namespace, options: Options) -> Input:
    name, duration = args.input[0], 0.0
    if Path(name).exists():
        graph = read_graph(Path(name), args.robots)
    else:
        from cord_ros.sim.scenarios import SCENARIOS, scenario

        if name not in SCENARIOS:
            raise CordError(f"{name} is no file, folder or scenario ({', '.join(SCENARIOS)})")
        graph, duration = scenario(name, args.robots, args.poses, args.seed), SCENARIO_SECONDS
    start = starting_poses(graph, getattr(args, "start", "local"), options.settings)
    reports = reports_of(graph, duration) if start is None else reports_of(graph, both_ends=True)
    return Input(name, graph, reports, start)
