"""`cord convert`: any input to a g2o file or to a bag."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import numpy as np

from cord_ros.cli import flags, inputs
from cord_ros.errors import CordError
from cord_ros.formats.bags.bag import STORAGES
from cord_ros.formats.bags.graph_bag import write_bag
from cord_ros.formats.results.result import renumbered
from cord_ros.formats.results.write import write_g2o
from cord_ros.sim.mission import reports_of
from cord_ros.sim.run import starting_poses

log = logging.getLogger(__name__)

_BAG_SECONDS = 10.0  # over which the trajectories grow when the bag is played
_NOT_WRITTEN = (".csv", ".graph", ".toro", ".tum", ".txt", ".gz", ".mcap", ".db3", ".bag")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, help="a new .g2o or .g2o.gz file, or a new bag folder"
    )
    parser.add_argument("--storage", choices=STORAGES, default="mcap", help="default mcap")
    flags.add_input_flags(parser)


def run(args: argparse.Namespace) -> int:
    to_g2o = args.out.name.lower().endswith((".g2o", ".g2o.gz"))
    if args.out.exists():
        raise CordError(f"{args.out} exists already: choose a new name")
    if not to_g2o and args.out.suffix.lower() in _NOT_WRITTEN:
        raise CordError(
            f"cannot write {args.out}: name a .g2o file, or a folder for a bag (see --storage)"
        )
    options = flags.options_from(args)
    source = inputs.load(args, options)
    graph = renumbered(source.graph) if args.small_ids else source.graph
    if to_g2o:
        poses = starting_poses(
            graph, "chordal" if graph.guess is None else "file", options.settings
        )
        assert poses is not None
        if count := len(graph.observations):
            log.warning(
                "%s lacks the %d ranges and sightings: a bag can hold them", args.out, count
            )
        write_g2o(args.out, graph, poses, options.settings)
    else:
        if alone := len(np.setdiff1d(graph.keys, [graph.factors.src, graph.factors.dst])):
            log.warning("a bag holds only factors, so %d poses that have none are left out", alone)
        paced = source.timed and all(report.odometry is None for report in source.reports)
        reports = source.reports if paced else reports_of(graph, _BAG_SECONDS)
        batches = [(r.time, r.robot, b) for r in reports for b in (r.factors, r.observations) if b]
        write_bag(args.out, graph, batches, args.storage)
    print(f"wrote {len(graph.keys)} poses and {len(graph.factors)} factors to {args.out}")
    return 0
