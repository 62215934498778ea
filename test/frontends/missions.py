"""A small team with known poses, and bags of it as each front-end would record them.

The layouts here are written out apart from the package's own, so that each checks the other.
"""

import sqlite3
from functools import cache

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from cord_ros.formats.bags.message_types import known_types
from cord_ros.frontends.messages import header_message, odometry_to_message, pose_messages
from cord_ros.geometry import se3

POSES = 16
START = 1_700_000_000 * 10**9
LAYOUTS = {
    "pose_graph_tools_msgs/msg/PoseGraphNode": "std_msgs/Header header; int32 robot_id; "
    "uint64 key; geometry_msgs/Pose pose",
    "pose_graph_tools_msgs/msg/PoseGraphEdge": "std_msgs/Header header; uint64 key_from; "
    "uint64 key_to; int32 robot_from; int32 robot_to; int32 type; int32 ODOM=0; "
    "geometry_msgs/Pose pose; float64[36] covariance",
    "pose_graph_tools_msgs/msg/PoseGraph": "std_msgs/Header header; PoseGraphNode[] nodes; "
    "PoseGraphEdge[] edges",
    "cslam_common_interfaces/msg/KeyframeOdom": "uint32 id; nav_msgs/Odometry odom; "
    "sensor_msgs/NavSatFix gps",
    "cslam_common_interfaces/msg/IntraRobotLoopClosure": "uint32 keyframe0_id; "
    "uint32 keyframe1_id; bool success; geometry_msgs/Transform transform",
    "cslam_common_interfaces/msg/InterRobotLoopClosure": "uint32 robot0_keyframe_id; "
    "uint32 robot0_id; uint32 robot1_keyframe_id; uint32 robot1_id; bool success; "
    "geometry_msgs/Transform transform",
    "rtabmap_msgs/msg/Link": "int32 from_id; int32 to_id; int32 type; "
    "geometry_msgs/Transform transform; float64[36] information",
    "rtabmap_msgs/msg/MapGraph": "std_msgs/Header header; geometry_msgs/Transform map_to_odom; "
    "int32[] poses_id; geometry_msgs/Pose[] poses; Link[] links",
}
OWN_CLOSURES = [(0, 15), (14, 1), (3, 9)]
SHARED_CLOSURES = [(1, 2), (5, 4), (8, 9), (12, 12), (14, 15)]  # robot 0's pose, robot 1's
WRONG = se3.exp(np.array([0.5, 0.2, 1.0, 4.0, -3.0, 2.0]))


@cache
def store():
    types = get_typestore(Stores.ROS2_JAZZY)
    for name, layout in LAYOUTS.items():
        types.register(get_types_from_msg(layout.replace("; ", "\n"), name))
    return types


def make(name, /, **fields):
    return store().types[name](**fields)


def truth(robot, index):
    """Round a wavy ring, about two metres a pose."""
    angle = 2 * np.pi * index / POSES
    ring = se3.from_xy_yaw(np.array([3.0 * robot, 0.0, angle + robot]))
    return ring @ se3.exp(np.array([0.2 * np.sin(angle), 0.1, 0.0, 5.0, 0.0, np.cos(2 * angle)]))


def between(a, b):
    return se3.between(truth(*a), truth(*b))


def stamp(index):
    return START + round(index * 10**9)


def header(index):
    return header_message(make, stamp(index))


def pose(matrix):
    return pose_messages(make, matrix[None])[0]


def transform(matrix):
    p = pose(matrix)
    vector = make("geometry_msgs/msg/Vector3", x=p.position.x, y=p.position.y, z=p.position.z)
    return make("geometry_msgs/msg/Transform", translation=vector, rotation=p.orientation)


def odometry(robot, index):
    """In the robot's own frame, which begins at its first pose."""
    return odometry_to_message(make, stamp(index), between((robot, 0), (robot, index)))


def fix(index, latitude=0.0, longitude=0.0, altitude=0.0, status=0, variance=0.0):
    return make(
        "sensor_msgs/msg/NavSatFix",
        header=header(index),
        status=make("sensor_msgs/msg/NavSatStatus", status=status, service=1),
        latitude=latitude,
        longitude=longitude,
        altitude=altitude,
        position_covariance=variance * np.eye(3).ravel(),
        position_covariance_type=2 if variance else 0,
    )


def graph_edge(kind, a, b, matrix=None, variances=(0.0,) * 6):
    return make(
        "pose_graph_tools_msgs/msg/PoseGraphEdge",
        header=header(b[1]),
        key_from=a[1],
        key_to=b[1],
        robot_from=a[0],
        robot_to=b[0],
        type=kind,
        pose=pose(between(a, b) if matrix is None else matrix),
        covariance=np.diag(variances).ravel(),
    )


def pose_graph(edges, nodes=()):
    node = "pose_graph_tools_msgs/msg/PoseGraphNode"
    nodes = [make(node, header=header(i), robot_id=r, key=i, pose=pose(WRONG)) for r, i in nodes]
    return make("pose_graph_tools_msgs/msg/PoseGraph", header=header(0), nodes=nodes, edges=edges)


def kimera():
    """Named namespaces, zero covariances, closures twice, and edges that are not measurements."""
    for robot, name in enumerate(("zebra", "antelope")):
        topic = f"/{name}/kimera_distributed/pose_graph_incremental"
        for i in range(1, POSES):
            edges = [graph_edge(0, (robot, i - 1), (robot, i))]
            own = [((robot, a), (robot, b)) for a, b in OWN_CLOSURES if max(a, b) == i]
            shared = [((0, a), (1, b)) for a, b in SHARED_CLOSURES if max(a, b) == i]
            edges += 2 * [graph_edge(1, a, b) for a, b in own]
            edges += [graph_edge(1, a, b, None, [1e-4] * 3 + [1e-2] * 3) for a, b in shared]
            edges += [graph_edge(kind, (robot, 0), (robot, i), WRONG) for kind in (2, 3, 4, 5, 6)]
            yield topic, i, pose_graph(edges, [(robot, i - 1), (robot, i)])
            # Kimera-VIO numbers its own keyframes, not the submaps.
            vio = pose_graph([graph_edge(0, (robot, i - 1), (robot, i), WRONG)])
            yield f"/{name}/kimera_vio_ros/pose_graph_incremental", i, vio


def swarm_slam(lidar=False):
    """Absolute poses, a lost keyframe, failed closures, and one topic for the whole team."""
    package = "cslam_common_interfaces/msg"

    def outcomes(a, b):
        good = between(b, a) if lidar else between(a, b)
        yield {"success": True, "transform": transform(good)}
        yield {"success": False, "transform": transform(np.eye(4))}

    for robot in (0, 1):
        for i in set(range(POSES)) - {7}:
            keyframe = make(f"{package}/KeyframeOdom", id=i, odom=odometry(robot, i), gps=fix(i))
            yield f"/r{robot}/cslam/keyframe_odom", i, keyframe
        for a, b in OWN_CLOSURES:
            for outcome in outcomes((robot, a), (robot, b)):
                ends = {"keyframe0_id": a, "keyframe1_id": b}
                closure = make(f"{package}/IntraRobotLoopClosure", **ends, **outcome)
                yield f"/r{robot}/cslam/intra_robot_loop_closure", max(a, b), closure
    for a, b in SHARED_CLOSURES:
        for outcome in outcomes((1, b), (0, a)):
            ends = {
                "robot0_id": 1,
                "robot0_keyframe_id": b,
                "robot1_id": 0,
                "robot1_keyframe_id": a,
            }
            closure = make(f"{package}/InterRobotLoopClosure", **ends, **outcome)
            yield "/cslam/inter_robot_loop_closure", max(a, b), closure


def link(kind, a, b, matrix=None, information=(100.0,) * 3 + (1e4,) * 3):
    return make(
        "rtabmap_msgs/msg/Link",
        from_id=a + 1,
        to_id=b + 1,
        type=kind,
        transform=transform(between((0, a), (0, b)) if matrix is None else matrix),
        information=np.diag(information).ravel(),
    )


def map_graph(last, links):
    return make(
        "rtabmap_msgs/msg/MapGraph",
        header=header(last),
        map_to_odom=transform(WRONG),
        poses_id=np.array([-5, *range(1, last + 2)], np.int32),
        poses=[pose(WRONG)] * (last + 2),
        links=links,
    )


def rtabmap():
    """The whole graph each time, ids from 1, links that turn round, and links of other kinds."""
    for last in range(POSES):
        pairs = [(6 if i == 4 else 0, i, i + 1) for i in range(last)]
        pairs += [(1 + n, a, b) for n, (a, b) in enumerate(OWN_CLOSURES) if max(a, b) <= last]
        links = [link(kind, *((a, b) if last % 2 else (b, a))) for kind, a, b in pairs]
        others = ((5, 0), (7, last), (9, last))
        links += [link(kind, last, other, WRONG) for kind, other in others]
        yield "/rtabmap/mapGraph", last, map_graph(last, links)
        yield "/rtabmap/mapOdomCache", last, map_graph(last, [link(0, 0, 1, WRONG)])


def record(path, rows, storage="mcap", definitions=True):
    """`rows` are (topic, seconds, message). Humble's sqlite3 bags have no definitions."""
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        connections = {}
        for topic, seconds, message in sorted(rows, key=lambda row: row[1]):
            name = message.__msgtype__
            types = store() if name in store().types else known_types()
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=types)
            writer.write(connections[topic], stamp(seconds), types.serialize_cdr(message, name))
    if not definitions:
        drop_definitions(path)
    return path


def drop_definitions(path):
    database = sqlite3.connect(next(path.glob("*.db3")))
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    database.close()
