"""`cord mission new`: have a live team set its map aside and begin another."""

from __future__ import annotations

import argparse

from cord_ros.cli.asking import add_node_flag, console_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("new",), help="robots that are off follow when heard")
    add_node_flag(parser)


def run(args: argparse.Namespace) -> int:
    with console_for(args) as console:
        print(console.new_mission())
    return 0
