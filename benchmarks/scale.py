"""Time, memory, bytes and ticks as the graph and the team grow."""

from __future__ import annotations

from benchmarks.harness import Bench, Case, trace
from benchmarks.harness.memory import in_own_process, resident_megabytes
from cord_ros.sim.scenarios import scenario

_GAP, _TICKS = 1e-3, 400


def run(bench: Bench) -> None:
    sizes = [(4, 1000), (4, 10_000), (4, 100_000), (2, 8000), (8, 8000), (16, 8000), (64, 8000)]
    sizes = [(4, 1000), (16, 1000)] if bench.quick else sizes
    rows = [in_own_process(_measure, bench, robots, poses) for robots, poses in sizes]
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
    case = Case("streets", scenario("streets", robots, poses // robots))
    before = resident_megabytes() if case.optimum else 0.0
    peak = [before]
    result = trace(
        bench,
        case,
        _TICKS,
        start="local",
        gap=_GAP,
        watch=lambda _: peak.append(resident_megabytes()),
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
