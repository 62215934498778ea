"""The flags that `cord solve` and `cord team` share, derived from the settings classes."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from cord_ros.emulation.links import LinkProfile, parse_delay
from cord_ros.emulation.reach import RADIOS
from cord_ros.errors import CordError
from cord_ros.formats.parameters import read_parameters
from cord_ros.formats.stored.saved_map import read_saved_map
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.ros.share import config_file
from cord_ros.settings import PAPER_ONLY, Settings

log = logging.getLogger(__name__)

_SWITCH = {"on": True, "off": False}


@dataclass(frozen=True)
class Options:
    settings: Settings
    link: LinkProfile
    frontend: FrontendSettings

    @cached_property
    def prior(self) -> PriorMap | None:
        return read_saved_map(self.frontend.prior_map) if self.frontend.prior_map else None


def at_least(low: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (text.isascii() and text.isdigit() and int(text) >= low):
            raise argparse.ArgumentTypeError(f"must be a whole number from {low}, not {text!r}")
        return int(text)

    return whole_number


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """What `inputs.load` and `options_from` need."""
    parser.add_argument(
        "input",
        nargs="+",
        metavar="INPUT",
        help="a graph file, a folder of per-robot files, a JRL mission, bags, or a scenario",
    )
    parser.add_argument(
        "--small-ids", action="store_true", help="write ids that count from 0, as g2o needs"
    )
    group = parser.add_argument_group("input")
    add = group.add_argument
    add("--robots", type=at_least(1), metavar="N", help="cut a single-robot file into N robots")
    add("--poses", type=at_least(1), metavar="N", help="a scenario's poses a robot")
    add("--seed", type=at_least(0), default=0, metavar="S", help="of the scenario and the link")
    add("--priors", choices=tuple(_SWITCH), help="use a JRL mission's priors (default off)")
    add("--config", type=Path, action="append", default=[], metavar="FILE",
        help="a ROS parameter file; later files and flags override it")  # fmt: skip
    add("--topic", action="append", default=[], metavar="TOPIC=ROBOT",
        help="give a bag's topic or namespace to a robot id, or to `none`")  # fmt: skip
    _add_fields(group, FrontendSettings, skip=("start_pose",))
    add("--start-pose", dest="start_poses", action="append", default=[], metavar="ROBOT=POSE",
        help="a robot's known first pose: x,y,yaw or x,y,z,qx,qy,qz,qw")  # fmt: skip


def add_shared_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    parser.add_argument("--html", action="store_true", help="also write map.html, to explore in 3D")
    add_input_flags(parser)
    method = parser.add_argument_group("method")
    method.add_argument(
        "--start",
        choices=("local", "chordal", "file"),
        default="local",
        help="each robot alone in its own frame (default), centralised, or the input's vertices",
    )
    _add_fields(method, Settings)
    link = parser.add_argument_group("emulated link")
    link.add_argument("--link", metavar="NAME", help="ideal, good, fair, poor or terrible")
    link.add_argument(
        "--radio", choices=tuple(RADIOS), help="lose datagrams by the robots' true distance"
    )
    link.add_argument("--delay", metavar="D|LO:HI", help="ticks, on top of the one a packet takes")
    _add_fields(link, LinkProfile, skip=("delay", "jitter"))


def _add_fields(group: Any, kind: type, skip: Collection[str] = ()) -> None:
    for f in fields(kind):
        if f.name in skip:
            continue
        default: Any = f.default
        if isinstance(default, bool):
            default, rule = "on" if default else "off", {"choices": tuple(_SWITCH)}
        elif f.metadata["choices"]:
            rule = {"choices": f.metadata["choices"]}
        else:
            rule = {"type": type(default), "metavar": "TEXT" if isinstance(default, str) else "N"}  # type: ignore[dict-item]
        text = f.metadata["doc"] + (f" (default {default})" if default != "" else "")
        group.add_argument(f"--{f.name.replace('_', '-')}", help=text.replace("%", "%%"), **rule)


def options_from(args: argparse.Namespace) -> Options:
    """Defaults, then --link, then --config files, then flags."""
    values: dict[str, Any] = {}
    profile = [config_file("links", args.link)] if getattr(args, "link", None) else []
    for path in profile + args.config:
        values.update(read_parameters(path))
    kinds = (Settings, LinkProfile, FrontendSettings)
    known = {f.name: f for kind in kinds for f in fields(kind) if f.name != "start_pose"}
    if unused := sorted(values.keys() - known.keys()):
        log.warning("--config: these parameters are not used here: %s", ", ".join(unused))
    values = {name: values[name] for name in values.keys() & known.keys()}
    for name, f in known.items():
        given = getattr(args, name, None)
        if given is not None and name == "delay":
            values["delay"], values["jitter"] = parse_delay(given)
        elif given is not None:
            values[name] = _SWITCH[given] if isinstance(f.default, bool) else given
    if values.get("preset") != "paper":
        for name in PAPER_ONLY:
            if getattr(args, name, None) is not None:
                raise CordError(f"--{name.replace('_', '-')} needs --preset paper")

    def build(kind: Any) -> Any:
        return kind(**{f.name: values[f.name] for f in fields(kind) if f.name in values})

    return Options(*map(build, kinds))
