"""The node's own settings, and with the others its whole configuration."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from typing import Any

from cord_ros.emulation.links import LinkProfile
from cord_ros.errors import CordError
from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.settings import Settings, Validated, setting
from cord_ros.transport.packet import EVERYONE

BASE_ID = MAX_ROBOTS - 1  # a base station's, unless it is given one


@dataclass(frozen=True)
class NodeSettings(Validated):
    base: bool = setting(False, f"Be a base station, whose `robot` is {BASE_ID} unless given")
    robot: int = setting(0, "This robot's id, unique in the team", low=0, high=MAX_ROBOTS - 1)
    team: str = setting("/cord", "Prefix of the topics that the team shares")
    state_directory: str = setting("", "Keeps the state over a restart, and what `save` writes")
    team_key_file: str = setting("", "From `cord key`. Only robots with the same key are heard")
    reliable_sensors: bool = setting(
        False,
        "Lose nothing on `odom`, `fix`, `scan` and `points`, but hear only reliable publishers",
    )
    map_frame: str = setting("map", "The frame of every output")
    odom_frame: str = setting("", "The TF child of `map_frame`, if not the frame that `odom` names")
    tf_rate: float = setting(25.0, "TF messages a second; 0 for none", low=0.0, high=1000.0)
    tf_lead: float = setting(0.1, "Seconds by which TF is dated ahead", low=0.0, high=60.0)

    link_reliability: str = setting(
        "best_effort", "QoS of neighbour packets", choices=("best_effort", "reliable")
    )
    link_depth: int = setting(4000, "QoS: packets that can wait for a tick", low=1, high=100_000)
    link_lifespan: float = setting(
        0.0, "QoS: seconds until a packet expires; 0 for never. Needs clocks that agree",
        low=0.0, high=1e6,
    )  # fmt: skip
    link_deadline: float = setting(
        0.0, "QoS: seconds without a packet that count as a fault; 0 for none", low=0.0, high=1e6
    )
    link_liveliness: float = setting(
        0.0, "QoS: seconds of the automatic liveliness lease; 0 for none", low=0.0, high=1e6
    )
    link_seed: int = setting(0, "Seed of the link emulator", low=0, high=2**63 - 1)
    link_reach: bool = setting(
        False, "Emulate a radio's range: hear each teammate with the chance that `reach` gives"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"(/[A-Za-z][A-Za-z0-9_]*)+", self.team):
            raise CordError(f"team must be a topic prefix such as /cord, not {self.team!r}")
        if not self.map_frame or self.map_frame == self.odom_frame:
            raise CordError("map_frame must not be empty, nor the same as odom_frame")

    def inbox(self, robot: int) -> str:
        return f"{self.team}/inbox/" + ("all" if robot == EVERYONE else f"robot{robot}")


GROUPS: tuple[Any, ...] = (NodeSettings, Settings, FrontendSettings, LinkProfile)


@dataclass(frozen=True)
class Configuration:
    node: NodeSettings
    agent: Settings
    frontend: FrontendSettings
    link: LinkProfile

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Configuration:
        return cls(*(kind(**{f.name: values[f.name] for f in fields(kind)}) for kind in GROUPS))


def allowed(field: Field[Any]) -> str:
    """A setting's allowed values, in words."""
    rule = field.metadata
    if rule["choices"]:
        return ", ".join(rule["choices"])
    if isinstance(field.default, (bool, str)):
        return "true, false" if isinstance(field.default, bool) else "text"
    return f"{rule['low']:g} to {rule['high']:g}"
