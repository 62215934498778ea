"""`cord solve`: the team simulated in one process."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from cord_ros.cli import flags, inputs, output
from cord_ros.cli.progress import Progress
from cord_ros.formats.faults import journal
from cord_ros.formats.results.closure_table import read_corrections, read_entries
from cord_ros.formats.results.result import Result
from cord_ros.sim.run import MAX_TICKS, solve

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ticks",
        type=flags.at_least(0),
        metavar="N",
        help=f"stop here if not converged (default {MAX_TICKS}, after the end of a JRL or --radio "
        "mission); with --quiet off, run them all",
    )
    parser.add_argument("--pairwise", action="store_true", help="one pair of robots talks a tick")
    parser.add_argument(
        "--corrections",
        type=Path,
        metavar="FILE",
        help="a closures.csv with reject or trust in its correction column",
    )
    flags.add_shared_flags(parser)


def run(args: argparse.Namespace) -> int:
    with journal() as warned:
        source, result = _solve(args)
        output.write_results(args, result, source.name, warned)
    return 0


def _solve(args: argparse.Namespace) -> tuple[inputs.Input, Result]:
    options = flags.options_from(args)
    output.spare(options.frontend.prior_map, args.out)
    if args.corrections and not read_entries(args.corrections):  # before a long reading
        log.warning("%s has nothing in its correction column", args.corrections)
    source = inputs.load(args, options)
    corrections = args.corrections and read_corrections(args.corrections, source.graph)
    output.prepare(args)
    with Progress() as progress:
        result = solve(
            source.graph,
            options.settings,
            options.link,
            ticks=MAX_TICKS if args.ticks is None and not source.timed else args.ticks,
            seed=args.seed,
            pairwise=args.pairwise,
            start=source.start,
            # A bag is not paced: its whole graph is there at once.
            reports=source.reports if source.clock is None else None,
            coverage=source.coverage,
            timeline=source.timeline(),
            prior=source.prior,
            corrections=corrections,
            progress=progress,
        )
    return source, source.mapped(result)
