"""False closures and wrong covariances, with default settings and GTSAM's GNC beside them."""

from __future__ import annotations

import re

import numpy as np

from benchmarks.harness import BENCHMARKS, PLANAR, Bench, Case
from benchmarks.harness.twin import require_gtsam, twin_graph, twin_values
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.results.accuracy import rms_after_fit
from cord_ros.formats.results.result import Result
from cord_ros.sim.run import solve
from cord_ros.sim.scenarios import scenario, with_false_closures
from cord_ros.solver.initialise import chained
from cord_ros.solver.linear import components
from cord_ros.support.arrays import Bools

_TICKS = 600
_SEEDS = 3


def run(bench: Bench) -> None:
    _generated(bench)
    _labelled(bench)
    _clean(bench)
    if not bench.quick:
        _loose(bench)
        _real(bench)


def _solved(bench: Bench, name: str, graph: PoseGraph) -> Result:
    return solve(
        graph, ticks=_TICKS, progress=lambda sample: bench.progress(f"{name}, tick {sample.tick}")
    )


def _gnc(graph: PoseGraph) -> Bools:
    """GTSAM's centralised GNC-TLS at the 99% level, trusting the odometry."""
    gtsam, case = require_gtsam(), Case("", graph, "geodesic", "full")
    trusted = graph.factors.kind == Kind.ODOMETRY
    # As an odometry start, but with the pieces joined by whatever closures come first.
    src, dst, count = case.problem.src, case.problem.dst, len(graph.keys)
    piece = components(count, src[trusted], dst[trusted])
    joining = np.unique(np.sort([piece[src], piece[dst]], axis=0), axis=1, return_index=True)[1]
    tree = trusted.copy()
    tree[joining[piece[src[joining]] != piece[dst[joining]]]] = True
    start = (
        graph.guess
        if graph.guess is not None
        else chained(count, src[tree], dst[tree], graph.factors.measurement[tree])
    )
    parameters = gtsam.GncLMParams()
    parameters.setKnownInliers([*np.flatnonzero(trusted).tolist(), len(trusted)])
    optimiser = gtsam.GncLMOptimizer(twin_graph(case), twin_values(start), parameters)
    optimiser.optimize()
    return np.asarray(optimiser.getWeights())[:-1] < 0.5


def _row(bench: Bench, name: str, trials: list[tuple[PoseGraph, Bools]]) -> list[str]:
    false = np.concatenate([labels for _, labels in trials])
    true = np.concatenate([graph.factors.kind == Kind.CLOSURE for graph, _ in trials]) & ~false
    ours = np.concatenate([_solved(bench, name, graph).rejected for graph, _ in trials])
    bench.progress(f"{name}, GNC")
    theirs = np.concatenate([_gnc(graph) for graph, _ in trials])
    return [
        name,
        f"{ours[false].mean():.1%}",
        f"{ours[true].mean():.1%}",
        f"{theirs[false].mean():.1%}",
        f"{theirs[true].mean():.1%}",
    ]


_HEADER = ["Graph", "False rejected", "True rejected", "GNC: false", "GNC: true"]


def _label(name: str, share: float, group: int) -> str:
    return f"{name}, {share:.0%} false" + (f" in clusters of {group}" if group > 1 else "")


def _generated(bench: Bench) -> None:
    rows, seeds = [], range(10, 11 if bench.quick else 10 + _SEEDS)
    mixes = [(0.1, 1), (0.3, 1), (0.5, 1), (0.7, 1), (0.3, 5), (0.7, 5)]
    for name, poses in (("grid", 125), ("streets", 500))[: 1 if bench.quick else 2]:
        for share, group in mixes[1:2] if bench.quick else mixes:
            trials = [
                with_false_closures(scenario(name, 4, poses, s), share, group, s) for s in seeds
            ]
            rows.append(_row(bench, _label(name, share, group), trials))
    bench.table(
        f"Generated false closures, four robots, {len(seeds)} seeds together", _HEADER, rows
    )


def _labelled(bench: Bench) -> None:
    graph = read_graph(bench.path("outliers/grid1000_30p.g2o"), 10)
    labels = re.findall(
        r"<outlier_lc_indices>(\d+)", bench.path("outliers/grid1000_30p.labels.xml").read_text()
    )
    false = np.isin(np.arange(1, len(graph.factors) + 1), [int(label) for label in labels])
    bench.table(
        "Its authors' labels, ten robots", _HEADER, [_row(bench, "grid1000_30p", [(graph, false)])]
    )


def _clean(bench: Bench) -> None:
    rows = []
    for case in bench.cases(
        BENCHMARKS[:1] if bench.quick else (*BENCHMARKS, *PLANAR), "geodesic", "full"
    ):
        result, closures = (
            _solved(bench, case.name, case.graph),
            case.graph.factors.kind == Kind.CLOSURE,
        )
        moved = rms_after_fit(result.poses, case.solution[:, :3, 3])
        rows.append(
            [
                case.name,
                f"{result.rejected.sum()} of {closures.sum()}",
                f"{moved:.3f}",
                result.ticks,
            ]
        )
    header = ["Dataset", "Rejected", "RMS from the least-squares map (m)", "Ticks"]
    bench.table("Clean graphs with rejection on, five robots", header, rows)


def _loose(bench: Bench) -> None:
    rows = []
    for case in bench.cases((*PLANAR, "sphere2500", "parking-garage"), "geodesic", "full"):
        for share, group in ((0.1, 1), (0.3, 5)):
            kept, moved = [], []
            for seed in range(10, 10 + _SEEDS):
                graph, false = with_false_closures(case.graph, share, group, seed)
                result = _solved(bench, case.name, graph)
                kept.append(str((false & ~result.rejected).sum()))
                moved.append(f"{rms_after_fit(result.poses, case.solution[:, :3, 3]):.1f}")
            kept[-1] += f" of {false.sum()}"
            rows.append([_label(case.name, share, group), ", ".join(kept), ", ".join(moved)])
    header = ["Graph", "False kept, by seed", "RMS from the clean map (m)"]
    bench.table("Public graphs with loose covariances and added false closures", header, rows)


def _real(bench: Bench) -> None:
    rows = []
    for name in ("tunnels", "outdoor"):
        graph = read_graph(bench.path(name))
        result, closures = _solved(bench, name, graph), (graph.factors.kind == Kind.CLOSURE).sum()
        metres = f"{rms_after_fit(result.poses, bench.reference(name)):.2f}"
        rows.append([name, metres, f"{result.rejected.sum()} of {closures}", result.ticks])
    header = ["Mission", "RMS from the reference (m)", "Rejected", "Ticks"]
    bench.table("Real missions", header, rows)
