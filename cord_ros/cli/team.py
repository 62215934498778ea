"""`cord team`: one real ROS 2 node process a robot, fed over topics."""

from __future__ import annotations

import argparse
import heapq
import math
import signal
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from cord_ros.cli import flags, inputs, output
from cord_ros.cli.live_imports import needing_ros
from cord_ros.cli.progress import Progress
from cord_ros.errors import CordError
from cord_ros.formats.bags.bag import STORAGES, BagWriter
from cord_ros.formats.bags.recording import Entry, Recording
from cord_ros.formats.faults import journal
from cord_ros.formats.results.result import Result, TraceRow
from cord_ros.formats.stored.team_key import read_key
from cord_ros.ros.runner.domain import private_domain
from cord_ros.ros.runner.roster import Member, roster
from cord_ros.sim.team import require_small_team
from cord_ros.support.resources import require_memory

PATIENCE = 300.0  # seconds after the input's end, unless --timeout says otherwise
_MAX_DOMAIN = 232
_NODE_BYTES = 90e6


def positive(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--timeout", type=positive, metavar="S",
        help=f"stop here if not converged (default: {PATIENCE:.0f} after the input)")  # fmt: skip
    add("--speed", type=positive, default=1.0, metavar="X",
        help="play a bag, mission or scenario this many times faster (default 1)")  # fmt: skip
    add("--record", type=Path, metavar="BAG", help="write inputs, paths, markers and TF to a bag")
    add("--storage", choices=STORAGES, default="mcap", help="of --record; Humble needs sqlite3")
    add("--team-key-file", default="", metavar="FILE", help="for every node, from `cord key`")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--domain", type=flags.at_least(0), metavar="N",
          help="the ROS_DOMAIN_ID, to watch the run (default: a free one)")  # fmt: skip
    where("--attach", action="store_true",
          help="start no nodes: feed those that team.launch.py has started")  # fmt: skip
    flags.add_shared_flags(parser)


def run(args: argparse.Namespace) -> int:
    with journal() as warned:
        source, result = _play(args)
        output.write_results(args, result, source.name, warned)
    return 0


def _play(args: argparse.Namespace) -> tuple[inputs.Input, Result]:
    if (args.domain or 0) > _MAX_DOMAIN:
        raise CordError(f"--domain must be at most {_MAX_DOMAIN}")
    read_key(args.team_key_file)
    options = flags.options_from(args)
    output.spare(options.frontend.prior_map, args.out)
    source = inputs.load(args, options, live=True)
    _refuse_excess(args, source)
    output.prepare(args)
    # SIGINT too, which a shell ignores for a job in the background.
    stops = (signal.SIGINT, signal.SIGTERM)
    earlier = {number: signal.signal(number, signal.default_int_handler) for number in stops}
    try:
        result = _run_live(args, options, source)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
    return source, source.mapped(result)


def _refuse_excess(args: argparse.Namespace, source: inputs.Input) -> None:
    require_small_team(count := len(source.graph.robots))
    if not args.attach:
        require_memory(count * _NODE_BYTES, f"running {count} nodes")
    if (days := source.duration / args.speed / 86400) > 1 and not args.timeout:
        raise CordError(f"this would play for {days:.1f} days: give --speed, or else --timeout")


def members_for(words: Sequence[str]) -> list[Member]:
    """The nodes that `cord team WORDS` would start."""
    parser = argparse.ArgumentParser(prog="cord team", allow_abbrev=False)
    add_arguments(parser)
    args = parser.parse_args(words)
    options = flags.options_from(args)
    source = inputs.load(args, options, live=True)
    _refuse_excess(args, source)
    return _members(args, options, source)


def _members(args: argparse.Namespace, o: flags.Options, source: inputs.Input) -> list[Member]:
    sim_time, reach = source.clock is not None, source.coverage is not None
    robots, scanners = source.graph.robots, source.scanners
    shared = o.settings, o.link, o.frontend, args.seed
    members = roster(robots, *shared, sim_time, reach, scanners, args.team_key_file)
    hints = source.survey.hints if source.survey else {}
    for member in members:
        if pose := hints.get(member.parameters["robot"]):
            member.parameters["start_pose"] = f"{pose.at.real!r},{pose.at.imag!r},{pose.yaw!r}"
    return members


def _entries(args: argparse.Namespace, o: flags.Options, source: inputs.Input) -> Iterable[Entry]:
    entries: Iterable[Entry]
    entries = (
        Entry(r.time, r.robot, r.factors, r.odometry, observations=r.observations)
        for r in source.reports
    )
    if source.scanned:
        scanners = source.scanners
        heard = (e for e in source.scanned.entries() if not e.laser or e.robot in scanners)
        entries = chain(entries, heard)
    if not source.scans:
        return entries
    # Scans are too large to hold, so they are read again as they fall due.
    recording = Recording([Path(name) for name in args.input], o.frontend, args.topic)
    scans = (entry for entry in recording.entries(scans=True) if entry.scan is not None)
    return heapq.merge(entries, scans, key=lambda entry: entry.time)


def _run_live(args: argparse.Namespace, options: flags.Options, source: inputs.Input) -> Result:
    with needing_ros("team"):
        from cord_ros.ros.runner import client, live, player, processes

    duration, entries = source.duration, _entries(args, options, source)
    mission = player.Playback(entries, source.clock, args.speed, source.coverage)
    # A node that resumes takes repeated odometry for a new drive. One that starts empty cuts
    # the same keyframes again.
    keep_state = not source.scanned and all(report.odometry is None for report in source.reports)
    with ExitStack() as stack:
        bag = stack.enter_context(BagWriter(args.record, args.storage)) if args.record else None
        nodes = []
        if not args.attach:
            domain = stack.enter_context(private_domain(args.domain))
            members = _members(args, options, source)
            nodes = stack.enter_context(processes.running(members, keep_state))
            print(f"{len(nodes)} nodes on this machine, ROS_DOMAIN_ID={domain}", file=sys.stderr)
        team = live.LiveTeam(
            stack.enter_context(client.client_node("cord_team")),
            source.graph,
            options.settings,
            mission,
            processes=nodes,
            scans=bool(source.scans),
            scanners=source.scanners,
            bag=bag,
            timeline=source.timeline(),
            prior=source.prior,
        )
        progress = stack.enter_context(Progress())

        def show(sample: TraceRow) -> None:
            statuses = team.statuses
            played = 1.0 if team.player.finished else team.player.position / (duration or 1.0)
            progress.show(
                f"input {played:.0%}  poses {sum(s.poses for s in statuses)}  "
                f"frames {len({s.frame for s in statuses})}  cost {sample.cost:.7g}  "
                f"converged {sum(s.converged and s.poses > 0 for s in statuses)}/{len(statuses)}"
            )

        team.connect(source.start, shared_domain=args.attach or args.domain is not None)
        return team.run(args.timeout or duration / args.speed + PATIENCE, show)
