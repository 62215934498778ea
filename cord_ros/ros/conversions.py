"""A robot's views as ROS messages, and back."""

from __future__ import annotations

import importlib
from array import array
from functools import cache
from typing import Any

import numpy as np

from cord_ros.errors import CordError
from cord_ros.geometry import se3
from cord_ros.graph.keys import index_of, make_keys, robot_of
from cord_ros.msg import Estimate
from cord_ros.views import Closures, Fate, Trajectory

_CODES = {"f8": "d", "f4": "f", "i8": "q", "i4": "i", "u4": "I"}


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
        rows = closures.fate == Fate.REJECTED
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
    fate, unknown = np.full(count, Fate.REJECTED), np.full((count, 2, 3), np.nan)
    return Closures(make_keys(*ends[:2]), make_keys(*ends[2:]), measurement, fate, unknown)
