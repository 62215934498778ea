"""Ranges and sightings: real missions offline and in live nodes, and how surely a swarm joins."""

from __future__ import annotations

import sys
import time
from collections import deque
from itertools import permutations
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.harness.nodes import cpu_seconds, live_team
from benchmarks.harness.referee import load_script
from benchmarks.harness.twin import require_gtsam
from cord_ros.emulation.links import LinkProfile
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.parameters import read_parameters
from cord_ros.formats.results.result import TraceRow
from cord_ros.formats.results.timeline import Timeline
from cord_ros.geometry import se3
from cord_ros.ros.share import config_file
from cord_ros.settings import Settings
from cord_ros.sim.mission import moments_of, reports_of
from cord_ros.sim.swarm import FLIGHTS, Swarm, swarm
from cord_ros.sim.team import Team

_RAW = [f"mrclam6_raw_{form}" for form in ("sightings", "ranges", "peers")]
_SETS = ["mrclam5a", "tiers", "plaza2", "single_drone", *_RAW]
_LIVE = "tiers", "mrclam6_raw_sightings"


def run(bench: Bench) -> None:
    scores(bench)
    swarms(bench, range(2) if bench.quick else range(250, 300))
    if not bench.quick:
        live(bench)


def _poor() -> LinkProfile:
    return LinkProfile(**read_parameters(config_file("links", "poor")))


def scores(bench: Bench) -> None:
    require_gtsam()
    sys.modules["ranges_trial"] = load_script(bench, "ranges_trial")
    score, rows = load_script(bench, "ranges_score").score, []
    for name in _SETS[: 1 if bench.quick else None]:
        bench.progress(name)
        path = bench.path(f"ranges/{name}.pyfg.xz")
        spoilt = [score(path, True), score(path, False, 1.07)] if name != _RAW[0] else [None] * 2
        rows.append([name, score(path), *spoilt])
    bench.table("Metres RMS", ["Set", "As recorded", "A tenth blocked", "7% too long"], rows)


def live(bench: Bench, names: tuple[str, ...] = _LIVE) -> None:
    header = ["Set", "Seconds", "Last apart (s)", "During (m)", "After (m)", "Core", "kB/s"]
    rows = [[name, *_played(bench, name)] for name in names]
    bench.table("Live nodes over a poor link", [*header, "CPU to finish (s)"], rows)


def _played(bench: Bench, name: str) -> list[object]:
    """The costs are those of the busiest robot while the mission plays."""
    graph = read_graph(bench.path(f"ranges/{name}.pyfg.xz"))
    reports = reports_of(graph, born=moments_of(graph))
    timeline = Timeline(graph, seconds := reports[-1].time)
    playing: list[tuple[Any, ...]] = []
    with live_team(graph, reports, Settings(), _poor(), timeline) as (team, nodes, _):

        def watch(row: TraceRow) -> None:
            bench.progress(f"{name}, tick {row.tick}")
            if not team.player.finished:
                sent = max(status.bytes_sent for status in team.statuses)
                playing.append((time.monotonic(), np.array(list(map(cpu_seconds, nodes))), sent))

        result = team.run(seconds + 300, watch)
        lasted, spent, sent = (last - first for first, last in zip(playing[0], playing[-1]))
        finishing = float((list(map(cpu_seconds, nodes)) - playing[-1][1]).max())
    apart = max((look.time for look in timeline.looks if look.frames > 1), default=0.0)
    errors = [result.errors[f"error_{when}"] for when in ("during", "after")]
    return [seconds, apart, *errors, f"{spent.max() / lasted:.1%}", sent / lasted / 1e3, finishing]


def swarms(bench: Bench, seeds: range) -> None:
    runs: dict[str, list[tuple[float, float, float]]] = {flight: [] for flight in FLIGHTS}
    for seed in seeds:
        bench.progress(f"swarm, seed {seed}")
        runs[FLIGHTS[seed % len(FLIGHTS)]].append(_flown(swarm(seed=seed), seed))
    rows = []
    for flight, results in (item for item in runs.items() if item[1]):
        joined, sure, tentative = np.transpose(results)
        when = float(np.median(joined[joined > 0])) if joined.any() else None
        worst = [float(metres.max()) or None for metres in (sure, tentative)]
        rows.append(
            [flight, len(joined), int((joined > 0).sum()), when, int((sure > 0).sum()), *worst]
        )
    header = [
        "Flight",
        "Seeds",
        "All joined",
        "After (s)",
        "Any sure",
        "Worst sure (m)",
        "Tentative",
    ]
    bench.table("The swarm over a poor link", header, rows)


def _flown(made: Swarm, seed: int) -> tuple[float, float, float]:
    """When all were joined for good, and the worst error between robots that were sure, and not."""
    team, coming = Team(range(len(made.poses)), Settings(), _poor(), seed), deque(made.reports)
    joined, worst = 0.0, [0.0, 0.0]
    while coming or not (team.converged or team.ticks > 20 * made.reports[-1].time + 600):
        while coming and coming[0].time <= team.ticks / 20:
            team.feed(coming.popleft())
        for agent in () if coming else team.agents.values():
            agent.finish()
        team.tick()
        if team.ticks % 20 and (coming or not team.converged):
            continue
        statuses = [agent.status() for agent in team.agents.values()]
        joined = (joined or team.ticks / 20) * (len({status.frame for status in statuses}) == 1)
        paths = [agent.trajectory() for agent in team.agents.values()]
        true = made.truth(np.arange(len(paths)), np.array([path.stamps[-1] for path in paths]))
        for a, b in permutations(range(len(paths)), 2):
            if statuses[a].frame == statuses[b].frame:
                seen = se3.between(paths[a].poses[-1], paths[b].poses[-1])
                error = float(np.linalg.norm((seen - se3.between(true[a], true[b]))[:3, 3]))
                unsure = statuses[a].tentative or statuses[b].tentative
                worst[unsure] = max(worst[unsure], error)
    return joined, worst[0], worst[1]
