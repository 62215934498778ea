"""A team of real node processes, and what they use of the machine."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.harness.memory import resident_megabytes
from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.bags.recording import Entry
from cord_ros.formats.results.timeline import Timeline
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.ros.runner.client import client_node
from cord_ros.ros.runner.domain import private_domain
from cord_ros.ros.runner.live import LiveTeam
from cord_ros.ros.runner.player import Playback
from cord_ros.ros.runner.processes import NodeProcess, running
from cord_ros.ros.runner.roster import roster
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report


@contextmanager
def live_team(
    graph: PoseGraph,
    reports: Iterable[Report],
    settings: Settings,
    link: LinkProfile | None = None,
    timeline: Timeline | None = None,
    **parameters: Any,
) -> Iterator[tuple[LiveTeam, list[NodeProcess], Any]]:
    """The connected team, its processes, and the node that feeds them."""
    members = roster(graph.robots, settings, link or LinkProfile(), FrontendSettings())
    for member in members:
        member.parameters.update(parameters)
    mission = Playback(
        Entry(r.time, r.robot, r.factors, r.odometry, observations=r.observations) for r in reports
    )
    with private_domain(), running(members) as processes, client_node("benchmark") as node:
        team = LiveTeam(node, graph, settings, mission, processes=processes, timeline=timeline)
        team.connect()
        yield team, processes, node


def cpu_seconds(node: NodeProcess) -> float:
    columns = Path(f"/proc/{node.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(columns[11]) + int(columns[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(node: NodeProcess, peak: bool = False) -> float:
    return resident_megabytes(peak, node.process.pid)
