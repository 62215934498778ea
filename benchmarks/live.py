"""Real nodes: convergence, the cost of idling, and TF under load."""

from __future__ import annotations

import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
from nav_msgs.msg import Path
from tf2_msgs.msg import TFMessage

from benchmarks.harness import Bench, NotMeasured
from benchmarks.harness.nodes import cpu_seconds, live_team, megabytes
from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.batch import Factors
from cord_ros.frontends.messages import nanoseconds
from cord_ros.ros import qos
from cord_ros.ros.endpoints import Inbox
from cord_ros.settings import Settings
from cord_ros.sim.mission import reports_of
from cord_ros.sim.scenarios import scenario

GRAPHS = ("sphere2500", "intel", "parking-garage")
LOSSY = LinkProfile(delay=1, jitter=2, loss=0.1)
POSES, KEYFRAME_RATE = 10_000, 10


def run(bench: Bench) -> None:
    _converging(bench)
    _under_load(bench, 10 if bench.quick else 60)


def _converging(bench: Bench) -> None:
    rows = []
    for name in GRAPHS[: 1 if bench.quick else None]:
        with suppress(NotMeasured):
            rows.append(_converge_then_idle(bench, name))
    if not rows:
        bench.note(f"Not measured, as the data folder (--data) lacks them: {', '.join(GRAPHS)}.")
    bench.table(
        "Five nodes from their own frames, chordal cost, delay 1:3, loss 0.1, at most 120 s",
        ["graph", "gap", "converged", "seconds", "MB sent", "idle % of a core", "idle B/s"],
        rows,
    )


def _converge_then_idle(bench: Bench, name: str) -> list[object]:
    case = bench.case(name)
    with live_team(case.graph, reports_of(case.graph), case.settings(), LOSSY) as (team, nodes, _):
        started = time.monotonic()
        result = team.run(120, lambda sample: bench.progress(f"{name}: cost {sample.cost:.7g}"))
        seconds, idle = time.monotonic() - started, 10.0
        before = [(cpu_seconds(n), s.bytes_sent) for n, s in zip(nodes, team.statuses)]
        team.wait(lambda: False, idle)
        after = [(cpu_seconds(n), s.bytes_sent) for n, s in zip(nodes, team.statuses)]
    cpu, sent = np.subtract(after, before).max(axis=0) / idle  # of the busiest robot
    return [
        name,
        f"{result.cost / case.optimum - 1:.1e}",
        result.converged,
        round(seconds),
        f"{result.bytes_sent / 1e6:.1f}",
        f"{100 * cpu:.1f}",
        round(sent),
    ]


def _under_load(bench: Bench, seconds: int) -> None:
    poses = POSES + KEYFRAME_RATE * seconds
    graph = scenario("streets", 2, poses, 0)
    past = POSES / KEYFRAME_RATE  # what came before then arrives at once
    reports = reports_of(graph, poses / KEYFRAME_RATE)
    earlier = Factors.concatenate([r.factors for r in reports if r.time <= past and r.factors])
    first = reports_of(replace(graph, factors=earlier))
    later = [replace(r, time=r.time - past) for r in reports if r.time > past]
    with live_team(graph, first + later, Settings()) as (team, nodes, node):
        tf = Inbox(node, TFMessage, "/tf", qos.stream(100_000))
        paths = [Inbox(node, Path, f"/robot{n}/path", qos.latched(), raw=True) for n in (0, 1)]
        stamps = defaultdict(list)

        def listen(_: object) -> None:
            bench.progress(f"{sum(status.poses for status in team.statuses)} poses")
            for transform in (t for message in tf.drain() for t in message.transforms):
                stamps[transform.child_frame_id].append(nanoseconds(transform.header.stamp))
            for path in paths:
                path.latest()

        result = team.run(seconds + 2, listen)
        memory = max(megabytes(process, peak=True) for process in nodes)
        held = min(status.poses for status in team.statuses)
    gaps = np.concatenate([np.diff(series) for series in stamps.values()]) / 1e6
    bench.table(
        f"Two nodes of {POSES} poses each, then {KEYFRAME_RATE} keyframes a second for {seconds} s",
        ["99th-percentile TF gap, ms", "longest, ms", "peak MB", "ticks a second", "poses held"],
        [
            [
                round(np.percentile(gaps, 99)),
                round(gaps.max()),
                round(memory),
                f"{result.ticks / (seconds + 2):.1f}",
                held,
            ]
        ],
    )
