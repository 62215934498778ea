"""Scans fixed to keyframes, so that the map follows the optimised poses."""

from __future__ import annotations

from array import array
from collections import deque
from typing import Any, Protocol

import numpy as np

from cord_ros.frontends import messages
from cord_ros.frontends.mounts import Mounts
from cord_ros.frontends.settings import FrontendSettings, parse_pose
from cord_ros.interface.views import Trajectory
from cord_ros.support.arrays import Floats, locate

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
MAX_WAITING = 30  # scans ahead of the odometry; the oldest give way
MAX_POINTS = 20_000  # kept of one scan
_MAX_RANGE = 1e4  # metres
_FLOAT32, _FLOAT64 = 7, 8  # PointField's codes


class Keyframes(Protocol):
    def odometry_offset(self, stamp: int) -> tuple[int, Floats] | None: ...


class ScanMap:
    """One robot's map. Each keyframe keeps the first scan that is nearest to it."""

    def __init__(
        self,
        settings: FrontendSettings,
        note: messages.Note = messages.ignore,
        mounts: Mounts | None = None,
    ) -> None:
        self.voxel, self._note = settings.map_voxel, note
        self._settings, self._mounts = settings, mounts or Mounts()
        self._waiting: deque[Any] = deque(maxlen=MAX_WAITING)
        self._scans: dict[int, Floats] = {}  # by index, in that keyframe's frame

    def __len__(self) -> int:
        return len(self._scans)

    def add(self, cloud: Any) -> None:
        self._waiting.append(cloud)

    def attach(self, agent: Keyframes) -> None:
        """Fix the waiting scans that the odometry now covers. Only those kept are decoded."""
        for _ in range(len(self._waiting)):
            cloud = self._waiting.popleft()
            place = agent.odometry_offset(messages.nanoseconds(cloud.header.stamp))
            if place is None:
                self._waiting.append(cloud)
            elif place[0] not in self._scans:
                self._keep(cloud, *place)

    def _keep(self, cloud: Any, index: int, offset: Floats) -> None:
        try:
            points = downsampled(points_from(cloud), self.voxel)
        except ValueError:
            self._note("scan malformed", 1)
            return
        points = points[:: 1 + len(points) // (MAX_POINTS + 1)]
        mount = scanner_pose(cloud, self._settings, self._mounts)
        self._scans[index] = _moved(offset @ mount, points).astype(np.float32)

    def points(self, trajectory: Trajectory) -> Floats:
        """(k, 3) in the map frame, one a voxel."""
        rows, found = locate(trajectory.indices, np.array(list(self._scans), np.int64))
        parts = [
            _moved(trajectory.poses[row], points)
            for points, row, known in zip(self._scans.values(), rows, found)
            if known
        ]
        return downsampled(np.concatenate([np.empty((0, 3)), *parts]), self.voxel)


def scanner_pose(cloud: Any, settings: FrontendSettings, mounts: Mounts) -> Floats:
    if settings.scan_pose != FrontendSettings.scan_pose:
        return parse_pose("scan_pose", settings.scan_pose)
    return mounts.of(cloud.header.frame_id, "scan")


def in_frame(make: messages.Make, cloud: Any, mount: Floats, frame: str) -> Any:
    """The cloud as seen from the frame that it is mounted on."""
    if (mount == np.eye(4)).all():
        cloud.header.frame_id = frame
        return cloud
    try:
        points = _moved(mount, points_from(cloud))
    except ValueError:
        return cloud  # for whoever keeps it to count
    return cloud_message(make, points, messages.nanoseconds(cloud.header.stamp), frame)


def _moved(pose: Floats, points: Floats) -> Floats:
    return points @ pose[:3, :3].T + pose[:3, 3]


def downsampled(points: Floats, voxel: float) -> Floats:
    """The mean of the points in each voxel."""
    if not len(points):
        return points
    cells = np.floor(points / max(voxel, 1e-6)).astype(np.int64)
    cells -= cells.min(axis=0)
    span = cells.max(axis=0) + 1
    if np.prod(span, dtype=float) < 2**62:  # one number sorts much faster than three
        slot = np.unique(np.ravel_multi_index(tuple(cells.T), span), return_inverse=True)[1]
    else:
        slot = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    return np.stack([np.bincount(slot, axis) for axis in points.T], 1) / np.bincount(slot)[:, None]


def points_from(cloud: Any) -> Floats:
    """The valid returns of a PointCloud2, as (k, 3). Raises ValueError if its layout is wrong."""
    fields = {field.name: field for field in cloud.fields}
    data = np.frombuffer(cloud.data, np.uint8)
    if not cloud.width * cloud.height:
        return np.empty((0, 3))
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)  # some drivers leave it 0
    axes: list[Floats] = []
    for name in "xyz":
        if name not in fields or fields[name].datatype not in (_FLOAT32, _FLOAT64):
            raise ValueError(f"no floating-point field {name}")
        size = 4 if fields[name].datatype == _FLOAT32 else 8
        if fields[name].offset + size > cloud.point_step:
            raise ValueError(f"field {name} lies outside the point")
        if (cloud.height - 1) * row_step + cloud.width * cloud.point_step > len(data):
            raise ValueError("the data is too short")
        kind = f"{'>' if cloud.is_bigendian else '<'}f{size}"
        shape, strides = (cloud.height, cloud.width), (row_step, cloud.point_step)
        axes.append(np.ndarray(shape, kind, data, fields[name].offset, strides).ravel())
    with np.errstate(all="ignore"):
        points = np.stack(axes, axis=1).astype(float)
        reach = np.abs(points).max(axis=1)
    return points[(reach > 0) & (reach < _MAX_RANGE)]  # drivers mark no return with 0 or NaN


def cloud_message(make: messages.Make, points: Floats, stamp: int, frame: str) -> Any:
    return make(
        POINT_CLOUD,
        header=messages.header_message(make, stamp, frame),
        height=1,
        width=len(points),
        fields=[
            make("sensor_msgs/msg/PointField", name=name, offset=4 * i, datatype=_FLOAT32, count=1)
            for i, name in enumerate("xyz")
        ],
        is_bigendian=False,
        point_step=12,
        row_step=12 * len(points),
        data=array("B", points.astype("<f4").tobytes()),  # rclpy checks any other type by the byte
        is_dense=True,
    )
