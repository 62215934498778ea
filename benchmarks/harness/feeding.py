"""Real nodes with the laser front-end, each fed its own scans at their real pace."""

from __future__ import annotations

import heapq
import time
from collections.abc import Mapping, Sequence
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from benchmarks.harness.nodes import cpu_seconds, megabytes
from cord_ros.frontends.laser_scan import scan_to_message
from cord_ros.frontends.messages import odometry_to_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.runner.client import client_node
from cord_ros.ros.runner.domain import private_domain
from cord_ros.ros.runner.processes import running
from cord_ros.ros.runner.roster import Member
from cord_ros.sim.mission import Report

Case = tuple[Mapping[str, Any], Sequence[Report]]  # a node's parameters, and what it hears


def costs(cases: Sequence[Case]) -> list[tuple[float, float]]:
    """Each node's share of a core, and its megabytes at the end. No two are in one team."""
    members = [
        Member(f"/n{k}", {"frontend": "laser", "team": f"/team{k}", **parameters})
        for k, (parameters, _) in enumerate(cases)
    ]
    with private_domain(), running(members) as nodes, client_node("benchmark") as client:
        odoms, scans = (
            [publisher(client, kind, f"{m.namespace}/{name}", qos.stream(100)) for m in members]
            for kind, name in ((Odometry, "odom"), (LaserScan, "scan"))
        )
        while not all(topic.get_subscription_count() for topic in odoms + scans):
            for node in nodes:
                node.check()
            time.sleep(0.1)
        before, started = [cpu_seconds(node) for node in nodes], time.monotonic()
        drives = ([(k, report) for report in reports] for k, (_, reports) in enumerate(cases))
        for k, report in heapq.merge(*drives, key=lambda pair: pair[1].time):
            assert report.odometry and report.laser
            time.sleep(max(started + report.time - time.monotonic(), 0))
            odoms[k].publish(odometry_to_message(make, *report.odometry, f"n{k}/odom"))
            scans[k].publish(scan_to_message(make, report.laser, ""))
        seconds = time.monotonic() - started
        return [((cpu_seconds(n) - was) / seconds, megabytes(n)) for n, was in zip(nodes, before)]
