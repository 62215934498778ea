"""`cord status`: the live team in the terminal."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
import time
from typing import Any

from cord_ros.errors import CordError
from cord_ros.ros.summary import team_text

_PERIOD = 0.25  # seconds
_SETTLED = 2.0  # seconds with no new robot, after which all are taken to be found
_GIVE_UP = 8.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--once", action="store_true", help="print one report and exit, as it does into a pipe"
    )


def run(args: argparse.Namespace) -> int:
    try:
        from cord_ros.ros.runner.client import client_node
        from cord_ros.ros.runner.monitor import Monitor
    except ImportError as error:
        raise CordError(f"`cord status` needs ROS 2 and the built messages: {error}") from error

    with client_node("cord_status") as node:
        monitor = Monitor(node)
        if args.once or not sys.stdout.isatty():
            _print_once(monitor)
        else:
            _watch(monitor)
    return 0


def _nobody() -> str:
    return (
        f"no cord node on ROS_DOMAIN_ID={os.environ.get('ROS_DOMAIN_ID', '0')}. For a run of "
        "`cord team`, set the id that it printed and ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"
    )


def _print_once(monitor: Any) -> None:
    while time.monotonic() - monitor.news_at < (_SETTLED if monitor.statuses else _GIVE_UP):
        time.sleep(_PERIOD)
        monitor.poll()
    if not monitor.statuses:
        raise CordError(_nobody())
    print(team_text(monitor.statuses, monitor.ages))


def _watch(monitor: Any) -> None:
    try:
        while True:
            monitor.poll()
            lines = (team_text(monitor.statuses, monitor.ages) or _nobody()).splitlines()
            room = max(shutil.get_terminal_size().lines - 2, 1)
            if len(lines) > room:
                lines[room:] = [f"... {len(lines) - room} more lines: see cord status --once"]
            print("\x1b[H" + "\x1b[K\n".join(lines) + "\x1b[J", end="", flush=True)
            time.sleep(_PERIOD)
    except KeyboardInterrupt:
        print()
