"""The `cord` command."""

from __future__ import annotations

import argparse
import importlib
import logging
import re
import sys
from collections.abc import Sequence

from cord_ros import __version__
from cord_ros.errors import CordError
from cord_ros.support.process import prepare

# Each is a module here, with add_arguments(parser) and run(args). Only the one in use is imported.
COMMANDS = {
    "solve": "Optimise a graph, bag or scenario with the team simulated in one process",
    "team": "The same with one real ROS 2 node a robot",
    "status": "Show a live team in the terminal",
    "closures": "List a live team's closures, overrule some, or leave out a robot's",
    "save": "Have a live node save its map",
    "mission": "Start a new mission for a live team",
    "key": "Make a team key, without which a robot is not heard",
    "convert": "Turn a graph into a bag, or a bag into a graph",
    "verify": "Check whether a result is the global optimum",
}


def main(argv: Sequence[str] | None = None) -> int:
    prepare()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="cord", description="Distributed pose-graph optimisation")
    parser.add_argument("--version", action="version", version=f"cord {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = {
        name: commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in COMMANDS.items()
    }
    if not words or words[0] not in COMMANDS:
        parser.parse_args(words[:1])  # prints the help, the version or the mistake, and exits

    log, handler = logging.getLogger("cord_ros"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        command = importlib.import_module(f"cord_ros.cli.{words[0]}")
        command.add_arguments(parsers[words[0]])
        return int(command.run(parser.parse_args(_negatives_joined(words))))
    except BrokenPipeError:
        return 141
    except (CordError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: this input needs more memory than there is", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)


def _negatives_joined(words: list[str]) -> list[str]:
    """argparse would take the value in `--datum -33.9,151.2,0` for a flag."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-[0-9.]", word) and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


if __name__ == "__main__":
    sys.exit(main())
