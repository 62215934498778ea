"""What a robot listens to beside `odom` and `factors`, and how to read it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.factors.landmarks import is_name
from cord_ros.geometry import se3
from cord_ros.settings import Validated, setting
from cord_ros.support.arrays import Floats

_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class FrontendSettings(Validated):
    frontend: str = setting(
        "auto",
        "Whose messages to adapt, or `laser` for the built-in one. `auto` is none on a live "
        "node, and whichever a bag holds",
        choices=("auto", "none", "pose_graph_tools", "swarm_slam", "rtabmap", "laser"),
    )
    frontend_topic: str = setting("", "The front-end's graph or keyframe topic, if not its usual")
    invert_closures: bool = setting(
        False, "The front-end's closures point the other way, as Swarm-SLAM's lidar ones do"
    )
    closure_frame: str = setting(
        "", "The sensor frame that closures are between, where their message names none"
    )
    tf_odometry: str = setting("", "Take odometry from `/tf`: the frame of the robot's base")
    datum: str = setting(
        "", "`latitude,longitude,altitude` of the map's origin. Turns satellite fixes on"
    )
    start_pose: str = setting(
        "",
        "The robot's first pose in the map: `x,y,yaw` or `x,y,z,qx,qy,qz,qw`. In a laser "
        "`prior_map` it is a hint, which the scans correct",
    )
    prior_map: str = setting(
        "", "An earlier mission's `map.cord`, or its folder, to join and to extend"
    )
    map_voxel: float = setting(
        0.0,
        "Metres between the points of the map. Above 0, turns point clouds on",
        low=0.0,
        high=1e3,
    )
    scan_pose: str = setting(
        "0,0,0", "The scanner's pose on the robot, like `start_pose`, if not as TF has it"
    )
    scan_delay: str = setting(
        "auto", "Seconds by which scans are stamped late. `auto` finds that while driving"
    )
    scan_order: str = setting(
        "auto",
        "Whether a scan's first beam was measured first or last. `auto` finds that while driving",
        choices=("auto", "forward", "reversed"),
    )
    localise_only: bool = setting(
        False, "Find the robot in `prior_map`, and add nothing to the map"
    )
    keep_all_keyframes: bool = setting(
        False, "The laser front-end goes on adding to places that are well mapped and unchanged"
    )
    range_topics: str = setting(
        "", "`sensor_msgs/Range` topics, each with its teammate or beacon: `uwb/a=1, uwb/b=dock`"
    )
    antenna_frame: str = setting("", "The frame of the ranging antenna, if messages do not name it")
    tag_frames: str = setting("", "How the names of tags' frames on `/tf` begin: `tag36h11:`")
    detection_topic: str = setting("", "A topic of `rtabmap_msgs/LandmarkDetections`")
    landmark_file: str = setting("", "A CSV file with the known places of landmarks in the map")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.datum:
            latitude, longitude, _ = parse_numbers("datum", self.datum, 3)
            if abs(latitude) > 90 or abs(longitude) > 180:
                raise CordError(f"datum must be latitude,longitude,altitude, not {self.datum!r}")
        if self.start_pose:
            parse_pose("start_pose", self.start_pose)
        parse_pose("scan_pose", self.scan_pose)
        parse_targets(self.range_topics)
        if (
            self.scan_delay != "auto"
            and abs(parse_numbers("scan_delay", self.scan_delay, 1)[0]) > 2
        ):
            raise CordError(f"scan_delay must be auto, or from -2 to 2, not {self.scan_delay!r}")
        if self.localise_only and not self.prior_map:
            raise CordError("localise_only needs a prior_map to localise in")


def parse_numbers(name: str, text: str, *counts: int) -> list[float]:
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if len(values) not in counts or not all(map(math.isfinite, values)):
        wanted = " or ".join(map(str, counts))
        raise CordError(f"{name} must be {wanted} numbers with commas between, not {text!r}")
    return values


def parse_targets(text: str) -> dict[str, str | int]:
    """By topic: a teammate's id, or a beacon's name."""
    targets: dict[str, str | int] = {}
    for item in re.sub(r"\s*=\s*", "=", text).replace(",", " ").split():
        topic, _, target = item.partition("=")
        robot = re.fullmatch("[0-9]+", target)
        sound = int(target) < MAX_ROBOTS if robot and is_name(target) else is_name(target)
        if not (sound and _TOPIC.fullmatch(topic)) or topic in targets:
            raise CordError(
                f"range_topics takes each TOPIC=ROBOT or TOPIC=BEACON once, not {item!r}"
            )
        targets[topic] = int(target) if robot else target
    return targets


def parse_pose(name: str, text: str) -> Floats:
    values = np.array(parse_numbers(name, text, 3, 7))
    if len(values) == 7 and not values[3:].any():
        raise CordError(f"{name} has a zero quaternion")
    return se3.from_xy_yaw(values) if len(values) == 3 else se3.from_xyz_quaternion(values)
