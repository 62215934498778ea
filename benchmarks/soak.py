"""Twenty minutes of real nodes. The graph grows for ten, and then memory must stand still."""

from __future__ import annotations

import heapq
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from visualization_msgs.msg import MarkerArray

from benchmarks.harness import Bench
from benchmarks.harness.nodes import live_team, megabytes
from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.keys import robot_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.ros import qos
from cord_ros.ros.endpoints import Inbox
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report, reports_of
from cord_ros.sim.scenarios import scenario

ROBOTS = 3
ODOMETRY_RATE = 20
LINK = LinkProfile(delay=1, jitter=4, loss=0.2, outage_chance=0.0005)


def run(bench: Bench) -> None:
    half = 60 if bench.quick else 600  # seconds, and poses a robot
    graph = scenario("grid", ROBOTS, half, 0)
    reports = heapq.merge(_factors(graph, half), _odometry(graph, half), key=lambda r: r.time)
    rows = []  # seconds, poses, then each node's memory
    with (
        tempfile.TemporaryDirectory() as folder,
        live_team(graph, reports, Settings(quiet=False), LINK, state_directory=folder) as running,
    ):
        team, nodes, node = running
        markers = Inbox(node, MarkerArray, "/cord/markers", qos.latched(), raw=True)
        started = time.monotonic()

        def sample(_: object) -> None:
            markers.latest()
            poses = sum(status.poses for status in team.statuses)
            rows.append([time.monotonic() - started, poses, *map(megabytes, nodes)])
            bench.progress(f"{poses} poses, {max(rows[-1][2:]):.0f} MB")

        result = team.run(2 * half, sample)
    table = np.array(rows)
    shown = table[np.linspace(0, len(table) - 1, 11).astype(int)]
    bench.table(
        "Resident memory, with the solver kept from going quiet",
        ["minute", "poses", *(f"robot {robot}, MB" for robot in graph.robots)],
        [[f"{r[0] / 60:.1f}", int(r[1]), *(f"{mb:.1f}" for mb in r[2:])] for r in shown],
    )
    still = table[table[:, 0] > 1.2 * half]
    slope = np.polyfit(still[:, 0] / 60, still[:, 2:], 1)[0].max()
    bench.note(f"MB a minute once the graph stands still: {slope:.2f}.")
    text = "Error: {error_before:.2f} m by dead reckoning, {error_after:.2f} m at the end."
    bench.note(text.format(**result.errors) + f" Faults: {result.details['faults']}.")


def _factors(graph: PoseGraph, half: float) -> Iterator[Report]:
    """The mission, and then all of it again, each repeat with a spoilt copy."""
    reports = reports_of(graph, half - 1)
    yield from reports
    for report in reports:
        assert report.factors is not None
        spoilt = replace(report.factors, measurement=report.factors.measurement * np.nan)
        for factors in (report.factors, spoilt):
            yield Report(report.time + half, report.robot, factors)


def _odometry(graph: PoseGraph, half: int) -> Iterator[Report]:
    """Dead reckoning, which goes on after the robots have stopped."""
    assert graph.guess is not None and graph.stamps is not None
    firsts = np.searchsorted(robot_of(graph.keys), graph.robots)
    for step in range(2 * ODOMETRY_RATE, 2 * half * ODOMETRY_RATE):
        seconds = step / ODOMETRY_RATE
        for robot, first in zip(graph.robots, firsts):
            stamp = int(graph.stamps[first]) + round(seconds * 1e9)
            pose = graph.guess[first + min(int(seconds), half - 1)]
            yield Report(seconds, robot, odometry=(stamp, pose))
