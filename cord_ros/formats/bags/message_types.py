"""The message layouts that bags are written with, and read with where they carry none."""

from __future__ import annotations

import os
import sys
from array import array
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import cord_ros
from cord_ros.errors import CordError
from cord_ros.frontends import pose_graph_tools, rtabmap, swarm_slam
from cord_ros.frontends.optional import require

_HEADER, _POSE = "std_msgs/Header header", "geometry_msgs/Pose pose"
_OUTCOME = "bool success, geometry_msgs/Transform transform"
# Humble's sqlite3 bags hold no definitions.
_FRONTEND_LAYOUTS = {
    "pose_graph_tools_msgs/msg/PoseGraphNode": f"{_HEADER}, int32 robot_id, uint64 key, {_POSE}",
    "pose_graph_tools_msgs/msg/PoseGraphEdge": f"{_HEADER}, uint64 key_from, uint64 key_to, "
    f"int32 robot_from, int32 robot_to, int32 type, {_POSE}, float64[36] covariance",
    pose_graph_tools.POSE_GRAPH: f"{_HEADER}, PoseGraphNode[] nodes, PoseGraphEdge[] edges",
    "kimera_graph_msgs/msg/PoseGraphNode": f"{_HEADER}, uint64 key, {_POSE}",
    "kimera_graph_msgs/msg/PoseGraphEdge": f"{_HEADER}, uint64 key_from, uint64 key_to, "
    f"int32 type, {_POSE}, float64[36] covariance",
    pose_graph_tools.KIMERA_GRAPH: f"{_HEADER}, PoseGraphNode[] nodes, PoseGraphEdge[] edges",
    swarm_slam.KEYFRAME: "uint32 id, nav_msgs/Odometry odom, sensor_msgs/NavSatFix gps",
    swarm_slam.OWN_CLOSURE: f"uint32 keyframe0_id, uint32 keyframe1_id, {_OUTCOME}",
    swarm_slam.SHARED_CLOSURE: "uint32 robot0_keyframe_id, uint32 robot0_id, "
    f"uint32 robot1_keyframe_id, uint32 robot1_id, {_OUTCOME}",
    "rtabmap_msgs/msg/Link": "int32 from_id, int32 to_id, int32 type, "
    "geometry_msgs/Transform transform, float64[36] information",
    rtabmap.MAP_GRAPH: f"{_HEADER}, geometry_msgs/Transform map_to_odom, int32[] poses_id, "
    "geometry_msgs/Pose[] poses, Link[] links",
    "rtabmap_msgs/msg/LandmarkDetection": f"{_HEADER}, string landmark_frame_id, int32 id, "
    "float32 size, geometry_msgs/PoseWithCovariance pose",
    rtabmap.DETECTIONS: f"{_HEADER}, LandmarkDetection[] landmarks",
    rtabmap.MAP_DATA: f"{_HEADER}, MapGraph graph",  # the nodes that follow vary by version
}


def rosbags(module: str) -> Any:
    return require(f"rosbags.{module}", "Reading or writing a bag")


def _own_definitions() -> list[Path]:
    """cord_ros's .msg files, in a checkout or wherever they were installed."""
    packages = [Path(folder) for folder in cord_ros.__path__]
    prefixes = [*map(str, packages[0].parents), sys.prefix]
    prefixes += filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    places = [packages[0].parent / "msg", *(package / "msg" for package in packages)]
    for folder in places + [Path(prefix, "share/cord_ros/msg") for prefix in prefixes]:
        if (folder / "FactorArray.msg").is_file():
            return sorted(folder.glob("*.msg"))
    raise CordError("cord_ros's .msg files are missing: install the package again")


@cache
def known_types() -> Any:
    """A rosbags type store: ROS 2 Jazzy, cord_ros and the front-ends."""
    typesys = rosbags("typesys")
    texts = {name: layout.replace(", ", "\n") for name, layout in _FRONTEND_LAYOUTS.items()}
    texts |= {f"cord_ros/msg/{file.stem}": file.read_text("utf-8") for file in _own_definitions()}
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    for name, text in texts.items():
        store.register(typesys.get_types_from_msg(text, name))
    return store


def types_of(connection: Any) -> Any:
    """The store to read a topic with: its own definition, so that old bags outlive a change."""
    if not connection.msgdef.data or connection.msgdef.format.name != "MSG":
        return known_types()
    return _defined(connection.msgtype, connection.msgdef.data)


def from_cdr(store: Any, raw: bytes, name: str) -> Any:
    if name != rtabmap.MAP_DATA or store is not known_types():
        return store.deserialize_cdr(raw, name)
    layout = store.get_msgdef(name)  # of its beginning alone
    decode = layout.deserialize_cdr_le if raw[1] else layout.deserialize_cdr_be
    return decode(raw[4:], 0, layout.cls, store)[0]


@cache
def _defined(name: str, definition: str) -> Any:
    typesys = rosbags("typesys")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    store.register(typesys.get_types_from_msg(definition, name))
    return store


def make(message_type: str, /, **fields: Any) -> Any:
    """Build a message for a bag: the `Make` of frontends.messages."""
    values = {k: np.asarray(v) if isinstance(v, array) else v for k, v in fields.items()}
    return known_types().types[message_type](**values)
