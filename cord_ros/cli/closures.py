"""`cord closures`: list a live team's closures, or overrule its verdicts."""

from __future__ import annotations

import argparse
from collections import defaultdict
from pathlib import Path

from cord_ros.cli.asking import add_node_flag, console_for
from cord_ros.errors import CordError
from cord_ros.formats.results.closure_table import closure_table, read_entries
from cord_ros.inputs.corrections import ROBOT_WORDS, WORDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", nargs="?", default="list", choices=("list", *WORDS, *ROBOT_WORDS, "apply"),
        help="list as CSV (default), make one correction, or apply those of a list")  # fmt: skip
    add("names", nargs="*", metavar="NAME",
        help="closures, such as r0.12-r1.40; or robots' ids; or a file")  # fmt: skip
    add_node_flag(parser)


def run(args: argparse.Namespace) -> int:
    corrections = _corrections(args.action, args.names)
    with console_for(args) as console:
        if args.action == "list":
            print(closure_table(console.closures()), end="")
        for word, names in corrections.items():
            print(console.correct(word, names))
    return 0


def _corrections(action: str, names: list[str]) -> dict[str, list[str]]:
    """The names, by what is to be done with them."""
    if action == "apply" and len(names) == 1:
        corrections = defaultdict(list)
        for _, name, correction in read_entries(Path(names[0])):
            corrections[correction.name.lower()].append(name)
        if not corrections:
            raise CordError(f"{names[0]} has nothing in its correction column")
        return corrections
    if action == "apply" or bool(names) == (action == "list"):
        usual = "the ids of robots" if action in ROBOT_WORDS else "the names of closures"
        wanted = {"apply": "one file", "list": "no names"}.get(action, usual)
        raise CordError(f"`cord closures {action}` takes {wanted}")
    return {action: names} if names else {}
