"""The values inside a JRL file. Each function raises ValueError naming the field at fault."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cord_ros.factors import noise
from cord_ros.formats import text
from cord_ros.geometry import se3
from cord_ros.inputs.screening import MAX_DISTANCE
from cord_ros.support.arrays import Floats

SPACES = ("Pose2", "Pose3", "Point2", "Point3")
_NAMES: dict[type, str] = {dict: "an object", list: "a list", str: "text"}
_MAX_VALUE = 1e30
_PLANE = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw


def member(parent: Any, field: str, kind: type = object, optional: bool = False) -> Any:
    """JRL's own writer puts null for an empty list, so an optional member may be that."""
    if not isinstance(parent, dict):
        raise ValueError(f"expected an object with {field!r}, not {_shown(parent)}")
    if (value := parent.get(field)) is None:
        if optional:
            return kind()
        raise ValueError(f"{text.quoted(field)} is missing")
    if not isinstance(value, kind):
        raise ValueError(f"{text.quoted(field)} must be {_NAMES[kind]}, not {_shown(value)}")
    return value


def whole(parent: Any, field: str, most: int) -> int:
    """Never a float, which would have rounded a key."""
    value = member(parent, field)
    if type(value) is not int or not 0 <= value <= most:
        raise ValueError(f"{field} must be a whole number from 0 to {most}, not {_shown(value)}")
    return value


def pose(value: Any, space: str) -> Floats:
    """4 x 4. A point's rotation is NaN."""
    if space == "Pose2":
        x, y, theta = (_number(member(value, name), name) for name in ("x", "y", "theta"))
        matrix = se3.from_xy_yaw(np.array([x, y, theta]))
    elif space == "Pose3":
        w, *vector = _numbers(value, "rotation", 4)
        if math.hypot(w, *vector) < 1e-6:
            raise ValueError("rotation is a zero quaternion")
        matrix = se3.from_xyz_quaternion(np.array([*_numbers(value, "translation", 3), *vector, w]))
    else:
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = np.nan, _point(value, space)
    if np.abs(matrix[:3, 3]).max() >= MAX_DISTANCE:
        raise ValueError(f"the position is over the limit of {MAX_DISTANCE:g} m")
    return matrix


def covariance(factor: Any, space: str) -> Floats:
    """6 x 6 with translation first. GTSAM has rotation first in 3D, and last in 2D."""
    if space == "Pose3":
        return noise.swap_blocks(np.reshape(_numbers(factor, "covariance", 36), (6, 6)))
    matrix = np.zeros((6, 6))
    matrix[_PLANE] = np.reshape(_numbers(factor, "covariance", 9), (3, 3))
    return matrix


def _point(value: Any, space: str) -> list[float]:
    if space == "Point3" and "translation" in value:
        return _numbers(value, "translation", 3)
    axes = "xyz" if space == "Point3" else "xy"
    return [*(_number(member(value, axis), axis) for axis in axes), 0.0][:3]


def _numbers(parent: Any, field: str, count: int) -> list[float]:
    items = member(parent, field, list)
    if len(items) != count:
        raise ValueError(f"{field} must have {count} numbers, not {len(items)}")
    return [_number(item, field) for item in items]


def _number(value: Any, field: str) -> float:
    if type(value) not in (int, float) or not abs(value) < _MAX_VALUE:
        raise ValueError(f"{field}: {_shown(value)} is not a finite number below {_MAX_VALUE:g}")
    return float(value)


def _shown(value: Any) -> str:
    if isinstance(value, (dict, list)):
        return _NAMES[type(value)]
    return f"the text {text.quoted(value)}" if isinstance(value, str) else repr(value)[:40]
