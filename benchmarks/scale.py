"""Time, memory, bytes and ticks as the graph and the team grow."""

from __future__ import annotations

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

from benchmarks.harness import Bench, Case, trace
from cord_ros.process import prepare
from cord_ros.sim.scenarios import scenario

_GAP, _TICKS = 1e-3, 400


def run(bench: Bench) -> None:
    sizes = [(4, 1000), (4, 10_000), (4, 100_000), (2, 8000), (8, 8000), (16, 8000), (64, 8000)]
    rows = []
    for robots, poses in [(4, 1000), (16, 1000)] if bench.quick else sizes:
        # A process for each, so that its peak memory is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(_measure, bench, robots, poses).result())
    header = [
        "Robots",
        "Poses",
        "Ticks",
        "CPU (s)",
        "CPU a tick and own pose (µs)",
        "Memory (MB)",
        "Sent (MB)",
    ]
    title = "The streets scenario from each robot's own frame to a gap of 1e-3, for one robot"
    bench.table(title, header, rows)
    bench.note("CPU is the busiest robot's. Memory and bytes are the mean over the team.")


def _measure(bench: Bench, robots: int, poses: int) -> list[object]:
    prepare()  # as a node does
    case = Case("streets", scenario("streets", robots, poses // robots))
    before = _resident_megabytes() if case.optimum else 0.0
    peak = [before]
    result = trace(
        bench,
        case,
        _TICKS,
        start="local",
        gap=_GAP,
        watch=lambda _: peak.append(_resident_megabytes()),
    )
    ticks, seconds = result.team.ticks, result.cpu_seconds[-1]
    return [
        robots,
        poses,
        result.ticks_to(_GAP) or f"over {ticks} (gap {result.gaps[-1]:.0e})",
        f"{seconds:.2f}",
        f"{1e6 * seconds / ticks / (poses // robots):.1f}",
        round((max(peak) - before) / robots),
        f"{result.bytes_sent[-1] / robots / 1e6:.2f}",
    ]


def _resident_megabytes() -> float:
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * resource.getpagesize() / 1e6
