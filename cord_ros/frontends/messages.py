"""Standard and cord_ros messages to arrays and back.

Only field names are used, so rclpy's and rosbags' objects serve alike. Bad values come through as
NaN, for the agent to screen and count.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, NO_STAMP, index_of, is_landmark, make_keys, robot_of
from cord_ros.factors.kinds import OBSERVED, Kind
from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats

FACTOR_ARRAY = "cord_ros/msg/FactorArray"
ODOMETRY = "nav_msgs/msg/Odometry"
_FACTORS_A_MESSAGE = 200  # about 80 kB, which every transport carries well
_NO_KIND = 255

Make = Callable[..., Any]  # make("std_msgs/msg/Header", **fields) builds that message
Note = Callable[[str, int], None]  # Robot.note_fault


def ignore(rule: str, count: int) -> None:
    """The Note of a caller that keeps no count."""


def nanoseconds(stamp: Any) -> int:
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def _matrices(parts: Iterable[tuple[Any, Any]]) -> Floats:
    values = [(p.x, p.y, p.z, q.x, q.y, q.z, q.w) for p, q in parts]
    return se3.from_xyz_quaternion(np.array(values, float).reshape(-1, 7))


def poses_from(poses: Iterable[Any]) -> Floats:
    """geometry_msgs/Pose to (n, 4, 4)."""
    return _matrices((pose.position, pose.orientation) for pose in poses)


def transforms_from(transforms: Iterable[Any]) -> Floats:
    """geometry_msgs/Transform to (n, 4, 4)."""
    return _matrices((t.translation, t.rotation) for t in transforms)


def squares_from(flat: Sequence[Any]) -> Floats:
    """float64[36] fields to (n, 6, 6)."""
    return np.array(flat, float).reshape(-1, 6, 6)


def information_from(covariance: Floats, note: Note) -> Floats:
    """ROS covariances to information, counting those that needed repair."""
    information, repaired = noise.information_from_covariance(covariance)
    if repaired.any():
        note("covariance repaired", int(repaired.sum()))
    return information


def odometry_from_message(message: Any) -> tuple[int, Floats]:
    """The stamp and the pose. The covariance is that of the absolute pose, so it is of no use."""
    return nanoseconds(message.header.stamp), poses_from([message.pose.pose])[0]


def factors_from_message(message: Any, note: Note = ignore) -> Factors:
    rows = message.factors
    kind = np.array([f.kind for f in rows], np.int64)
    src, src_stamp = _ends([(f.from_robot, f.from_index, nanoseconds(f.from_stamp)) for f in rows])
    dst, dst_stamp = _ends([(f.to_robot, f.to_index, nanoseconds(f.to_stamp)) for f in rows])
    measurement = poses_from(f.pose for f in rows)
    covariance = squares_from([f.covariance for f in rows])
    position = kind == Kind.POSITION_PRIOR
    measurement[position, :3, :3] = np.eye(3)
    covariance[position, 3:, :] = covariance[position, :, 3:] = 0.0
    prior = position | (kind == Kind.POSE_PRIOR)
    src, src_stamp = np.where(prior, dst, src), np.where(prior, dst_stamp, src_stamp)
    information = information_from(covariance, note)
    # Observations and landmarks have messages of their own, as this one lacks their fields.
    kind[OBSERVED[kind]] = _NO_KIND
    src, dst = (np.where(is_landmark(keys), -1, keys) for keys in (src, dst))
    return Factors.of(kind, src, dst, measurement, information, src_stamp, dst_stamp)


def _ends(rows: list[tuple[int, int, int]]) -> tuple[Any, Any]:
    robot, index, stamp = np.array(rows, np.int64).reshape(-1, 3).T
    return make_keys(robot, index), np.where((index != BY_STAMP) & (stamp == 0), NO_STAMP, stamp)


def time_message(make: Make, stamp: int) -> Any:
    sec, nanosec = divmod(max(int(stamp), 0), 10**9)
    return make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)


def header_message(make: Make, stamp: int, frame: str = "") -> Any:
    return make("std_msgs/msg/Header", stamp=time_message(make, stamp), frame_id=frame)


def pose_messages(make: Make, poses: Floats) -> list[Any]:
    return [
        make(
            "geometry_msgs/msg/Pose",
            position=make("geometry_msgs/msg/Point", x=x, y=y, z=z),
            orientation=make("geometry_msgs/msg/Quaternion", x=qx, y=qy, z=qz, w=qw),
        )
        for x, y, z, qx, qy, qz, qw in se3.to_xyz_quaternion(poses).tolist()
    ]


def factors_to_message(make: Make, factors: Factors, stamp: int = 0) -> Any:
    covariance = noise.covariance_from_information(factors.information)
    covariance[~factors.information.any(axis=(1, 2))] = 0.0
    rows = [
        make(
            "cord_ros/msg/Factor",
            kind=int(factors.kind[row]),
            from_robot=int(robot_of(factors.src[row])),
            from_index=int(index_of(factors.src[row])),
            from_stamp=time_message(make, factors.src_stamp[row]),
            to_robot=int(robot_of(factors.dst[row])),
            to_index=int(index_of(factors.dst[row])),
            to_stamp=time_message(make, factors.dst_stamp[row]),
            pose=pose,
            covariance=covariance[row].ravel(),
        )
        for row, pose in enumerate(pose_messages(make, factors.measurement))
    ]
    return make(FACTOR_ARRAY, header=header_message(make, stamp), factors=rows)


def factors_to_messages(make: Make, factors: Factors, stamp: int) -> list[Any]:
    firsts = range(0, len(factors), _FACTORS_A_MESSAGE)
    return [factors_to_message(make, factors[k : k + _FACTORS_A_MESSAGE], stamp) for k in firsts]


def odometry_to_message(
    make: Make, stamp: int, pose: Floats, frame: str = "odom", child_frame: str = "base_link"
) -> Any:
    still = make("geometry_msgs/msg/Vector3", x=0.0, y=0.0, z=0.0)
    return make(
        ODOMETRY,
        header=header_message(make, stamp, frame),
        child_frame_id=child_frame,
        pose=make(
            "geometry_msgs/msg/PoseWithCovariance",
            pose=pose_messages(make, pose[None])[0],
            covariance=np.zeros(36),
        ),
        twist=make(
            "geometry_msgs/msg/TwistWithCovariance",
            twist=make("geometry_msgs/msg/Twist", linear=still, angular=still),
            covariance=np.zeros(36),
        ),
    )
