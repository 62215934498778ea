"""The busiest robot's compute, against GTSAM solving the whole graph in the same run."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.harness import BENCHMARKS, Bench, Case, trace
from benchmarks.harness.twin import require_gtsam, twin_graph, twin_values

_GAP = 1e-4
_REPEATS = 3


def run(bench: Bench) -> None:
    rows = []
    for case in bench.cases(BENCHMARKS[:2] if bench.quick else BENCHMARKS, "geodesic"):
        times = [(_ours(bench, case), _theirs(case)) for _ in range(_REPEATS)]
        ours, theirs = np.min(times, axis=0)
        rows.append([case.name, f"{1e3 * ours:.0f}", f"{1e3 * theirs:.0f}", f"{ours / theirs:.2f}"])
    header = ["Dataset", "Busiest robot (ms)", "GTSAM (ms)", "Ratio"]
    bench.table(f"CPU to a gap of 1e-4, geodesic cost, best of {_REPEATS}", header, rows)


def _ours(bench: Bench, case: Case) -> float:
    """All of `receive` and `tick`. As for GTSAM, handing over the factors is not timed."""
    result = trace(
        bench,
        case,
        400,
        gap=_GAP,
        watch=lambda r: None if r.team.ticks else r.team.cpu_seconds.clear(),
    )
    return result.cpu_seconds[-1] if result.ticks_to(_GAP) else np.inf


def _theirs(case: Case) -> float:
    gtsam = require_gtsam()
    graph, values, goal = twin_graph(case), twin_values(case.start), (1 + _GAP) * case.optimum
    started = time.process_time()
    optimiser = gtsam.LevenbergMarquardtOptimizer(graph, values)
    while optimiser.error() > goal and optimiser.iterations() < 50:
        optimiser.iterate()
    return time.process_time() - started
