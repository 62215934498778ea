"""The nodes of a team on one machine, as both `cord team` and the launch file start them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from cord_ros.emulation.links import LinkProfile
from cord_ros.formats.stored.saved_map import saved_map_at
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats


@dataclass(frozen=True)
class Member:
    namespace: str
    parameters: dict[str, Any]


def namespace_of(robot: int) -> str:
    return f"/robot{robot}"


def roster(
    robots: Iterable[int],
    settings: Settings,
    link: LinkProfile,
    frontend: FrontendSettings,
    seed: int = 0,
    sim_time: bool = False,
    reach: bool = False,
    scanners: Mapping[int, Floats] | None = None,
    key_file: str = "",
) -> list[Member]:
    """The player adapts front-ends and fixes itself, so the nodes need to know only of scans.

    `scanners` has the mount of each robot that is to run the laser front-end.
    """
    shared = asdict(settings) | asdict(link)
    shared |= {"map_voxel": frontend.map_voxel, "scan_pose": frontend.scan_pose}
    shared |= {"scan_delay": frontend.scan_delay, "scan_order": frontend.scan_order}
    shared |= {"link_seed": seed % 2**63, "use_sim_time": sim_time, "reliable_sensors": True}
    shared |= {
        "link_reach": reach,
        "team_key_file": key_file and str(Path(key_file).expanduser().absolute()),
        "prior_map": frontend.prior_map and str(saved_map_at(frontend.prior_map).absolute()),
    }
    members = {robot: Member(namespace_of(robot), shared | {"robot": robot}) for robot in robots}
    for robot, mount in (scanners or {}).items():
        pose = ",".join(map(repr, se3.to_xyz_quaternion(mount).tolist()))
        members[robot].parameters.update(frontend="laser", scan_pose=pose, keep_all_keyframes=True)
    return list(members.values())
