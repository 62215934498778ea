"""A robot's views as ROS messages, and back."""

from __future__ import annotations

import importlib
from array import array
from functools import cache
from typing import Any

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.closure_list import ClosureList
from cord_ros.factors.keys import index_of, make_keys, robot_of
from cord_ros.frontends import messages
from cord_ros.geometry import se3
from cord_ros.interface.views import Closures, Present, Trajectory, Verdict
from cord_ros.msg import Closure, Estimate

_CODES = {"f8": "d", "f4": "f", "i8": "q", "i4": "i", "u4": "I"}
_LEAST_VARIANCE = 1e-9  # filters complain of a zero


@cache
def message_class(name: str) -> Any:
    """The class of `package/msg/Name`. Its package is imported only now."""
    module, _, kind = name.replace("/", ".").rpartition(".")
    try:
        return getattr(importlib.import_module(module), kind)
    except (ImportError, AttributeError) as error:
        package = module.partition(".")[0]
        raise CordError(f"{name} is missing: build and source {package} ({error})") from error


def type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def make(message_type: str, /, **values: Any) -> Any:
    return message_class(message_type)(**values)


def _flat(values: Any, kind: Any) -> array[Any]:
    """rclpy copies an `array` at once, and anything else item by item."""
    values = np.asarray(values, kind)
    return array(_CODES[values.dtype.str[1:]], values.tobytes())


def estimate_to_message(trajectory: Trajectory, closures: Closures | None = None) -> Estimate:
    message = Estimate(
        indices=_flat(trajectory.indices, np.uint32),
        stamps=_flat(trajectory.stamps, np.int64),
        poses=_flat(se3.to_xyz_quaternion(trajectory.poses), float),
    )
    if closures is not None:
        rows = closures.verdict == Verdict.REJECTED
        src, dst = closures.src[rows], closures.dst[rows]
        ends = np.column_stack([robot_of(src), index_of(src), robot_of(dst), index_of(dst)])
        message.rejected_ends = _flat(ends, np.uint32)
        message.rejected_poses = _flat(se3.to_xyz_quaternion(closures.measurement[rows]), float)
    return message


def trajectory_from_message(message: Estimate) -> Trajectory:
    """Raises ValueError if the arrays do not fit each other."""
    indices = np.array(message.indices, np.int64)
    poses = se3.from_xyz_quaternion(np.array(message.poses).reshape(len(indices), 7))
    return Trajectory(indices, np.array(message.stamps, np.int64), poses)


def rejected_from_message(message: Estimate) -> Closures:
    ends = np.array(message.rejected_ends, np.int64).reshape(-1, 4).T
    measurement = se3.from_xyz_quaternion(np.array(message.rejected_poses).reshape(-1, 7))
    count = len(measurement)
    verdict, unknown = np.full(count, Verdict.REJECTED), np.full((count, 2, 3), np.nan)
    return Closures(make_keys(*ends[:2]), make_keys(*ends[2:]), measurement, verdict, unknown)


def closures_to_messages(closures: ClosureList) -> list[Closure]:
    c, rows = closures, []
    ends = np.column_stack([robot_of(c.src), index_of(c.src), robot_of(c.dst), index_of(c.dst)])
    numbers = np.column_stack([ends, c.verdict]).tolist(), c.errors.tolist(), c.positions.tolist()
    for name, correction, whole, errors, place in zip(c.names, c.corrections, *numbers):
        row = Closure(name=name, correction=correction)
        row.from_robot, row.from_index, row.to_robot, row.to_index, row.fate = whole
        row.position_error, row.rotation_error, row.sigmas = errors
        row.position.x, row.position.y, row.position.z = place
        rows.append(row)
    return rows


def closures_from_messages(rows: list[Closure]) -> ClosureList:
    whole = [(r.from_robot, r.from_index, r.to_robot, r.to_index, r.fate) for r in rows]
    a, i, b, j, verdict = np.array(whole, np.int64).reshape(-1, 5).T
    errors = np.reshape([(r.position_error, r.rotation_error, r.sigmas) for r in rows], (-1, 3))
    places = np.reshape([(r.position.x, r.position.y, r.position.z) for r in rows], (-1, 3))
    names, words = [r.name for r in rows], [r.correction for r in rows]
    return ClosureList(names, make_keys(a, i), make_keys(b, j), verdict, words, errors, places)


def present_to_message(present: Present, stamp: int, frame: str) -> Any:
    """ROS has the errors along the frame's axes, and ours are along the pose's."""
    message = make("geometry_msgs/msg/PoseWithCovarianceStamped")
    turn = np.kron(np.eye(2), present.pose[:3, :3])
    covariance = turn @ present.covariance @ turn.T + _LEAST_VARIANCE * np.eye(6)
    message.header = messages.header_message(make, stamp, frame)
    message.pose.pose = messages.pose_messages(make, present.pose[None])[0]
    message.pose.covariance = covariance.ravel()
    return message
