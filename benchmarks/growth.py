"""What a robot pays as its map, its mission and its team grow, with default settings."""

from __future__ import annotations

import time
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.harness import Bench
from benchmarks.harness.memory import in_own_process, resident_megabytes
from benchmarks.harness.referee import load_referee
from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report, reports_of
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team

_WATCHED = 200  # ticks
_KEYFRAME_RATE = 10


def run(bench: Bench) -> None:
    rows = [_one_more_closure(bench, n) for n in (1000, 4000, 16_000)[: 2 if bench.quick else 3]]
    header = ["Poses", "Bytes", "CPU (ms)", "Bytes of an idle team", "Its CPU (ms)"]
    bench.table(f"The {_WATCHED} ticks after one more agreeing closure, four robots", header, rows)

    rows = in_own_process(_long_mission, bench, 20_000 if bench.quick else 100_000)
    header = ["Keyframes", "Mean tick (ms)", "99th percentile", "Longest", "Peak memory (MB)"]
    bench.table(f"One robot in `streets`, at {_KEYFRAME_RATE} keyframes a second", header, rows)

    seconds, teams = (100, (4, 8)) if bench.quick else (1000, (4, 32))
    rows = [in_own_process(_city, bench, robots, seconds) for robots in teams]
    header = ["Robots", "Busiest robot's share of a core", "Memory (MB)", "Bytes a second"]
    bench.table(f"A robot in `city`, with {seconds} poses each", header, rows)


def _one_more_closure(bench: Bench, poses: int) -> list[object]:
    bench.progress(f"one more closure among {poses} poses")
    graph = scenario("grid", 4, poses // 4)
    factors, team = graph.factors, Team(graph.robots, Settings())
    shared = (factors.kind == Kind.CLOSURE) & (robot_of(factors.src) != robot_of(factors.dst))
    row = np.flatnonzero(shared)[shared.sum() // 2]
    for report in reports_of(replace(graph, factors=factors[np.arange(len(factors)) != row])):
        team.feed(report)
    while not (team.ticks and team.converged):
        team.tick()
    _watch(team)  # the last acknowledgements
    idle, late = _watch(team), factors[row : row + 1]
    team.feed(Report(0.0, int(robot_of(late.src)[0]), late))
    return [poses, *_watch(team), *idle]


def _watch(team: Team) -> tuple[int, int]:
    team.bytes_sent.clear()
    team.cpu_seconds.clear()
    for _ in range(_WATCHED):
        team.tick()
    return sum(team.bytes_sent.values()), round(1e3 * sum(team.cpu_seconds.values()))


def _long_mission(bench: Bench, keyframes: int) -> list[list[object]]:
    """Each row is of the 5,000 keyframes before it."""
    robot, rows, ticks = Robot(0), [], []
    factors = scenario("streets", 1, keyframes).factors
    factors = factors[np.argsort(born := np.maximum(factors.src, factors.dst), kind="stable")]
    starts = np.searchsorted(np.sort(born), np.arange(1, keyframes + 1))
    for count, (start, end) in enumerate(pairwise(starts), 2):
        robot.add_factors(factors[start:end])
        for _ in range(round(robot.settings.rate / _KEYFRAME_RATE)):
            started = time.process_time()
            robot.tick()
            ticks.append(1e3 * (time.process_time() - started))
        if count % 5000 == 0:
            bench.progress(f"{count} keyframes")
            times = np.mean(ticks), np.percentile(ticks, 99), max(ticks)
            if count in (10_000, keyframes // 2, keyframes):
                rows.append([count, *(f"{t:.1f}" for t in times), round(resident_megabytes(True))])
            ticks = []
    return rows


def _city(bench: Bench, robots: int, seconds: int) -> list[object]:
    """Memory is that of a process with one robot: the interpreter's, and a share of the rest."""
    bench.progress(f"city of {robots} robots")
    alone = resident_megabytes()
    referee = load_referee(bench)
    mission, before = referee.city(robots, seconds), resident_megabytes()
    mission.look_every = 2 * seconds  # the maps that it keeps would count as the robots' memory
    _, sent, cpu = referee.play(mission, Robot)
    played = mission.duration + referee.MEETING
    memory = alone + (resident_megabytes(True) - before) / robots
    return [robots, f"{cpu / played:.1%}", round(memory), round(sent / robots / played)]
