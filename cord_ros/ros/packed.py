"""Long or frequent messages packed straight to their wire form, far faster than as objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cord_ros.geometry import se3
from cord_ros.interface.views import Trajectory
from cord_ros.support import cdr
from cord_ros.support.arrays import Floats

_LAST_STAMP = 2**31 * 10**9 - 1
_ADD, _DELETE = 0, 2


class _Writer(cdr.Writer):
    def doubles(self, values: Floats) -> None:
        self.array(values.astype("<f8").tobytes(), 8)

    def header(self, stamp: int, frame: str) -> None:
        self.put("2i", *divmod(min(max(stamp, 0), _LAST_STAMP), 10**9))
        self.text(frame)


def pose_stamped(stamp: int, frame: str, pose: Floats) -> bytes:
    writer = _Writer()
    writer.header(stamp, frame)
    writer.doubles(se3.to_xyz_quaternion(pose[None]))
    return writer.message()


def tf_message(stamp: int, parent: str, child: str, values: Sequence[float]) -> bytes:
    """One transform, as x, y, z and a quaternion."""
    writer = _Writer()
    writer.put("I", 1)
    writer.header(stamp, parent)
    writer.text(child)
    writer.put("7d", *values)
    return writer.message()


def path(stamp: int, frame: str, trajectory: Trajectory) -> bytes:
    """A nav_msgs/Path."""
    writer, poses = _Writer(), se3.to_xyz_quaternion(trajectory.poses)
    writer.header(stamp, frame)
    writer.put("I", len(poses))
    if len(poses):  # the first pose ends on a multiple of 8, so all the others are laid out alike
        writer.header(int(trajectory.stamps[0]), frame)
        writer.doubles(poses[0])
        name = frame.encode()
        layout = [("sec", "<i4"), ("nanosec", "<u4"), ("size", "<u4")]
        layout += [("frame", f"S{len(name) + 1 + -(13 + len(name)) % 8}"), ("pose", "(7,)<f8")]
        rest = np.zeros(len(poses) - 1, layout)
        rest["sec"], rest["nanosec"] = np.divmod(trajectory.stamps[1:].clip(0, _LAST_STAMP), 10**9)
        rest["size"], rest["frame"], rest["pose"] = len(name) + 1, name, poses[1:]
        writer.array(rest.tobytes())
    return writer.message()


@dataclass(frozen=True)
class MarkerShape:
    """A visualization_msgs/Marker that is made of points. One without any deletes itself."""

    namespace: str
    kind: int
    size: float
    colour: tuple[float, ...]  # red, green, blue, opacity
    points: Floats  # (n, 3)
    text: str = ""  # if it is a text, which stands at its one point


def marker_array(frame: str, shapes: Sequence[MarkerShape]) -> bytes:
    writer = _Writer()
    writer.put("I", len(shapes))
    for shape in shapes:
        writer.header(0, frame)  # no stamp: drawn with the latest TF
        writer.text(shape.namespace)
        writer.put("3i", 0, shape.kind, _ADD if len(shape.points) else _DELETE)
        at, points = (shape.points[0], shape.points[:0]) if shape.text else ([0] * 3, shape.points)
        writer.put("10d", *at, 0, 0, 0, 1, shape.size, shape.size, shape.size)
        writer.put("4f", *shape.colour)
        writer.put("2i", 0, 0)  # lifetime
        writer.put("?", False)  # frame_locked
        writer.put("I", len(points))
        writer.doubles(points)
        _tail(writer, shape.text)
    return writer.message()


def _tail(writer: _Writer, text: str) -> None:
    writer.put("I", 0)  # colors
    writer.text("")  # texture_resource
    writer.header(0, "")  # texture
    writer.text("")
    writer.put("2I", 0, 0)  # its data, and uv_coordinates
    writer.text(text)
    for _ in ("mesh_resource", "mesh_file.filename"):
        writer.text("")
    writer.put("I", 0)  # mesh_file.data
    writer.put("?", False)  # mesh_use_embedded_materials
