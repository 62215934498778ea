"""Input with laser scans, made into a graph by the built-in front-end."""

from __future__ import annotations

import argparse
import logging
import sys
from dataclasses import replace
from pathlib import Path

from cord_ros.cli.flags import Options
from cord_ros.cli.progress import Progress
from cord_ros.cli.source import Input, Scanned
from cord_ros.errors import CordError
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.bags.carmen import read_carmen
from cord_ros.formats.bags.recording import Faults
from cord_ros.formats.faults import warn_of_fault
from cord_ros.frontends.laser_scan import laser_options
from cord_ros.frontends.settings import FrontendSettings, parse_pose
from cord_ros.laser.plane import Pose
from cord_ros.sim import resolve
from cord_ros.sim.building import BUILDING, building
from cord_ros.sim.mission import Report
from cord_ros.sim.survey import Survey
from cord_ros.sim.team import Team

log = logging.getLogger(__name__)


def from_building(args: argparse.Namespace, options: Options, live: bool) -> Input:
    made = building(args.robots, args.poses, args.seed)
    robots = range(len(made.routes))
    return _from_scans(
        BUILDING, Scanned(made.entries, robots, robots, made.truth), args, options, live
    )


def from_carmen(path: Path, args: argparse.Namespace, options: Options, live: bool) -> Input:
    pose, robots = options.frontend.scan_pose, range(args.robots or 1)
    mount = None if pose == FrontendSettings.scan_pose else parse_pose("scan_pose", pose)
    entries = read_carmen(path, len(robots), mount)
    return _from_scans(
        path.resolve().name, Scanned(lambda: entries, robots, robots), args, options, live
    )


def _from_scans(
    name: str, scanned: Scanned, args: argparse.Namespace, options: Options, live: bool
) -> Input:
    """Each entry has a scan, and the odometry at it."""
    first = next(iter(scanned.entries())).laser
    clock = first.stamp if first else 0
    if options.frontend.frontend in ("auto", "laser"):
        return replace(surveyed(name, scanned, args, options, live, Faults()), clock=clock)
    reports = [Report(e.time, e.robot, odometry=e.odometry) for e in scanned.entries()]
    graph = graph_heard(name, resolve.listen(reports, options.settings), Faults())
    return Input(name, graph, reports, clock=clock)


def surveyed(
    name: str,
    scanned: Scanned,
    args: argparse.Namespace,
    options: Options,
    live: bool,
    faults: Faults,
) -> Input:
    """Nodes that run `live` find the closures themselves. `faults` are those of the reading."""
    if getattr(args, "radio", None) or (live and args.start != "local"):
        flag = "--radio" if args.radio else f"--start {args.start}"
        raise CordError(f"{flag} does not work with the laser front-end: add --frontend none")
    if live and options.frontend.localise_only:
        raise CordError("--localise-only is for `cord solve` and for a robot's node")
    given = (text.partition("=") for text in args.start_poses)
    starts = {int(r): Pose.of(parse_pose("--start-pose", p)) for r, _, p in given if r.isdecimal()}
    print(
        "using the laser front-end to find closures in the scans (--frontend none leaves them out)",
        file=sys.stderr,
    )
    # The method under study gets the graph afterwards. Making it is the same for all.
    plain = replace(options.settings, max_bytes_per_second=0, preset="default", quiet=True)
    survey = Survey(
        scanned.robots,
        scanned.scanning,
        plain,
        closing=not live,
        prior=options.prior,
        options=laser_options(options.frontend),
        starts=starts,
    )
    seconds = 0.0
    with Progress() as progress:
        for entry in scanned.entries():
            progress.show(f"matched {(seconds := entry.time):.0f} s of scans")
            heard = entry.factors, entry.odometry, entry.laser, entry.observations
            survey.feed(Report(entry.time, entry.robot, *heard))
        survey.finish()
    for note in dict.fromkeys(survey.notes):
        print(note, file=sys.stderr)
    for warning in survey.warnings:
        log.warning("%s", warning)
    graph = graph_heard(name, survey.team, faults)
    for robot in sorted(set(scanned.scanning) - set(graph.robots)):
        log.warning("%s: robot %d is left out, as none of its scans could be used", name, robot)
    return Input(name, graph, [], scanned=scanned, survey=survey, seconds=seconds)


def graph_heard(name: str, team: Team, faults: Faults) -> PoseGraph:
    """Of all that the team has heard. It warns of what was wrong with that."""
    graph = resolve.graph_of(team) if team.agents else None
    for robot, agent in team.agents.items():
        for rule, count in agent.status().faults.items():
            faults.note(rule, count, f"robot {robot}" if len(team.agents) > 1 else "")
    for rule, count in faults.items():
        sources = sorted(faults.sources[rule])
        warn_of_fault(" and ".join(sources) if all(sources) else name, rule, count)
    for sentence in resolve.unmatched(team):
        log.warning("%s: %s, which are left out", name, sentence)
    if graph is None or not len(graph.keys):
        raise CordError(f"{name} gives no poses")
    return graph
