"""`cord verify`: is a result the global optimum of a graph's chordal cost?"""

from __future__ import annotations

import argparse
import json
import logging
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.results.result import with_default_noise
from cord_ros.settings import Settings
from cord_ros.solver.certificate import Certificate, certify
from cord_ros.support.arrays import Bools, Floats, locate

log = logging.getLogger(__name__)

NOT_CERTIFIED = 3  # the exit status; 1 and 2 mean bad input and bad usage

Pairs = list[tuple[int, ...]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", type=Path, metavar="GRAPH", help="a graph file or a folder of per-robot files")
    add("result", type=Path, metavar="RESULT", help="a run's folder, or a file of vertices")
    add(
        "--tolerance",
        type=float,
        default=1e-4,
        metavar="GAP",
        help="the relative gap in cost that counts as optimal (default %(default)g)",
    )
    parser.epilog = (
        "Closures that the run's report.json lists as rejected are left out. "
        f"Exits 0 if the result is certified, and {NOT_CERTIFIED} if not."
    )


def run(args: argparse.Namespace) -> int:
    if not 0 < args.tolerance < math.inf:
        raise CordError(f"--tolerance must be a positive number, not {args.tolerance}")
    file = args.result / "result.g2o" if args.result.is_dir() else args.result
    graph = read_graph(args.graph)
    poses = _poses(graph, file)
    report = file.with_name("report.json")
    ours = file.name == "result.g2o" and report.exists()
    settings, rejected = _read_report(report) if ours else (Settings(metric="chordal"), [])
    if settings.metric != "chordal":
        log.warning(
            "the run minimised the %s cost, whose optimum is not the chordal one that is "
            "checked here: solve with --metric chordal",
            settings.metric,
        )
    graph = with_default_noise(graph, settings)
    if rejected:
        graph = replace(graph, factors=graph.factors[_kept(graph, poses, rejected, report)])
        print(f"left out: {len(rejected)} rejected closures")
    certificate = certify(graph, poses)
    print(f"chordal cost: {certificate.cost:.10g}")
    print(f"the optimum is from {certificate.bound:.10g} to {certificate.best:.10g}")
    print(_verdict(certificate, args.tolerance))
    return 0 if certificate.most_gap <= args.tolerance else NOT_CERTIFIED


def _verdict(certificate: Certificate, tolerance: float) -> str:
    least, most = certificate.least_gap, certificate.most_gap
    if most <= tolerance:
        return f"certified: the global optimum, to a relative gap of {most:.2g}"
    bound = f"at most {most:.3g}" if math.isfinite(most) else "not bounded"
    if math.isinf(least):
        return "not optimal: other poses fit every measurement exactly"
    if least > tolerance:
        return f"not optimal: the relative gap is at least {least:.3g} and {bound}"
    return (
        f"undecided: the relative gap is {bound}. No poses were found that are better by the "
        "tolerance; heavy noise or false closures loosen the bound"
    )


def _poses(graph: PoseGraph, file: Path) -> Floats:
    """The file's vertex for each pose of the graph."""
    result = read_graph(file)
    if result.guess is None:
        raise CordError(f"{file} is no result: it lacks a vertex for some of its poses")
    order = np.argsort(result.ids)
    rows, found = locate(result.ids[order], graph.ids)
    if not found.all():
        raise CordError(
            f"{file} is no result of this graph: it lacks {(~found).sum()} of the poses, "
            f"such as {graph.ids[~found][0]}"
        )
    return result.guess[order[rows]]


def _read_report(path: Path) -> tuple[Settings, Pairs]:
    """The settings that shape the cost, and the ids of the rejected closures."""
    try:
        report = json.loads(path.read_text(encoding="utf-8"))
        given = report.get("settings", {}).items()
        shaping = {name: v for name, v in given if name == "metric" or name.endswith("_sigma")}
        rejected: Pairs = [(int(src), int(dst)) for src, dst in report["rejected"]]
        return Settings(**{"metric": "chordal", **shaping}), rejected
    except KeyError as error:
        raise CordError(f"{path} is not a run's report: it has no entry {error}") from error
    except (ValueError, TypeError, AttributeError, OverflowError, CordError) as error:
        raise CordError(f"{path} is not a run's report: {error}") from error


def _kept(graph: PoseGraph, poses: Floats, rejected: Pairs, report: Path) -> Bools:
    """Where several closures join the same two poses, those that fit worst were the rejected."""
    factors, waiting = graph.factors, Counter(rejected)
    ends = graph.ids[graph.rows(np.column_stack([factors.src, factors.dst]))].tolist()
    kept = np.ones(len(factors), bool)
    for row in np.argsort(-Problem.of(graph, "chordal").chi2(poses)):
        if waiting[pair := tuple(ends[row])]:
            waiting[pair] -= 1
            kept[row] = False
    if unknown := list(+waiting):
        raise CordError(f"{report} rejects the closure {list(unknown[0])}, which the graph lacks")
    return kept
