"""Bags as input."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cord_ros.cli.flags import Options
from cord_ros.cli.progress import Progress
from cord_ros.cli.source import Input, Scanned
from cord_ros.cli.surveying import graph_heard, surveyed
from cord_ros.formats.bags.graph_bag import with_stored_ids
from cord_ros.formats.bags.recording import Recording
from cord_ros.formats.faults import warn_of_fault
from cord_ros.frontends.laser_scan import LASER_SCAN
from cord_ros.frontends.scans import POINT_CLOUD, ScanMap
from cord_ros.sim import resolve
from cord_ros.sim.mission import Report
from cord_ros.sim.team import Team

log = logging.getLogger(__name__)


def from_bags(args: argparse.Namespace, options: Options, live: bool) -> Input:
    recording = _recording(args, options, live)
    name = ", ".join(Path(name).resolve().name for name in args.input)
    for route in recording.routes:
        whose = "the robots that it names" if route.robot is None else f"robot {route.robot}"
        print(f"reading {route} for {whose}", file=sys.stderr)
    robots = sorted({route.robot for route in recording.routes if route.robot is not None})
    if scanning := [r.robot or 0 for r in recording.routes if r.stream.type == LASER_SCAN]:
        scanned = Scanned(recording.entries, robots, scanning)
        source = surveyed(name, scanned, args, options, live, recording.faults)
        assert source.survey is not None
        team = source.survey.team
    else:
        team, reports = _listened(recording, options)
        graph = with_stored_ids(graph_heard(name, team, recording.faults), recording.bags)
        source = Input(name, graph, reports)
    if args.robots not in (None, len(source.graph.robots)):
        log.warning("%s names its own robots, so it is not cut into %d", name, args.robots)
    return replace(source, clock=recording.clock, scans=_scans(recording, team, options))


def _recording(args: argparse.Namespace, options: Options, live: bool) -> Recording:
    """Scans that nobody asked for give way to a start that the laser front-end cannot serve."""
    paths = [Path(name) for name in args.input]
    recording = Recording(paths, options.frontend, args.topic)
    unasked = options.frontend.frontend == "auto" and live
    scans = any(route.stream.type == LASER_SCAN for route in recording.routes)
    if not (unasked and scans) or args.start == "local":
        return recording
    log.warning("with --start %s, the scans are left out", args.start)
    return Recording(paths, replace(options.frontend, frontend="none"), args.topic)


def _listened(recording: Recording, options: Options) -> tuple[Team, list[Report]]:
    reports: list[Report] = []
    with Progress() as progress:

        def read() -> Iterator[Report]:
            for entry in recording.entries():
                progress.show(f"read {entry.time:.0f} s of the bag")
                heard = entry.factors, entry.odometry, None, entry.observations
                reports.append(Report(entry.time, entry.robot, *heard))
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
