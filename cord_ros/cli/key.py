"""`cord key`: make the file for the parameter `team_key_file`."""

from __future__ import annotations

import argparse
from pathlib import Path

from cord_ros.formats.stored.team_key import write_key


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="it must not exist yet")


def run(args: argparse.Namespace) -> int:
    write_key(args.file)
    print(f"wrote {args.file}: copy it to every robot and base station, and set team_key_file")
    return 0
