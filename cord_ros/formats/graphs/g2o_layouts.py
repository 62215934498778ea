"""The records that g2o, GTSAM, TORO, iSAM, Vertigo, hdl_graph_slam and RTAB-Map write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cord_ros.factors.kinds import Kind
from cord_ros.formats.graphs.records import UNSTATED
from cord_ros.geometry import se3, so3
from cord_ros.support.arrays import Floats

Cells = Sequence[tuple[int, int]]


def _upper_triangle(axes: Sequence[int]) -> Cells:
    return [(a, b) for i, a in enumerate(axes) for b in axes[i:]]


# Where each of a record's information values goes in a rotation-first matrix.
CELLS_3D = _upper_triangle([3, 4, 5, 0, 1, 2])
CELLS_2D = _upper_triangle([3, 4, 2])
CELLS_TORO_2D = [(3, 3), (3, 4), (4, 4), (2, 2), (3, 2), (4, 2)]


def _from_roll_pitch_yaw(values: Floats) -> Floats:
    roll, pitch, yaw = (so3.exp(values[:, 3:] * axis) for axis in np.eye(3))
    return se3.pose(yaw @ pitch @ roll, values[:, :3])


def _from_position(values: Floats) -> Floats:
    poses = se3.identity(len(values))
    poses[:, : values.shape[1], 3] = values
    return poses


def _from_bearing_range(values: Floats) -> Floats:
    """Turned to face away from the observer, so that its errors are along its axes."""
    bearing, metres = values.T
    return se3.from_xy_yaw(
        np.column_stack([metres * np.cos(bearing), metres * np.sin(bearing), bearing])
    )


@dataclass(frozen=True)
class RecordLayout:
    """A line is the tag, `ends` ids, `offsets` ids, `unused` numbers, the pose and information."""

    ends: int
    width: int  # of the pose
    to_poses: Callable[[Floats], Floats]
    cells: Cells = ()  # none for a vertex or an offset
    kind: int = UNSTATED
    offsets: int = 0  # sensor offsets, each declared by a record of `OFFSETS`
    unused: int = 0  # a switch or a weight: the back-end forms its own verdicts


_POSE_3D = RecordLayout(1, 7, se3.from_xyz_quaternion)
_POSE_EULER = RecordLayout(1, 6, _from_roll_pitch_yaw)
_POSE_2D = RecordLayout(1, 3, se3.from_xy_yaw)
_EDGE_3D = replace(_POSE_3D, ends=2, cells=CELLS_3D)
_EDGE_2D = replace(_POSE_2D, ends=2, cells=CELLS_2D)
_XYZ = RecordLayout(1, 3, _from_position, _upper_triangle([3, 4, 5]), Kind.POSITION_PRIOR)
_XY = RecordLayout(1, 2, _from_position, _upper_triangle([3, 4]), Kind.POSITION_PRIOR)
_SEEN_XYZ, _SEEN_XY = (replace(point, ends=2, kind=Kind.SIGHTING) for point in (_XYZ, _XY))

OFFSETS = {"PARAMS_SE3OFFSET": _POSE_3D, "PARAMS_SE2OFFSET": _POSE_2D}
LAYOUTS = {
    **OFFSETS,
    **dict.fromkeys(("VERTEX_SE3:QUAT", "VERTEX_SE3:EXPMAP"), _POSE_3D),
    **dict.fromkeys(("VERTEX3", "POSE3D_INIT"), _POSE_EULER),
    **dict.fromkeys(("VERTEX_SE2", "VERTEX2", "VERTEX"), _POSE_2D),
    "EDGE_SE3:QUAT": _EDGE_3D,
    "EDGE_SE3:EXPMAP": replace(_EDGE_3D, cells=_upper_triangle(range(6))),
    "EDGE_SE3_OFFSET": replace(_EDGE_3D, offsets=2),
    "EDGE_SE3_SWITCHABLE": replace(_EDGE_3D, kind=Kind.CLOSURE, unused=1),
    "EDGE_SE3": replace(_EDGE_3D, kind=Kind.CLOSURE),  # RTAB-Map's sighting of a tag
    "EDGE3": replace(_POSE_EULER, ends=2, cells=CELLS_3D),
    **dict.fromkeys(("EDGE_SE2", "ODOMETRY"), _EDGE_2D),
    "EDGE_SE2_OFFSET": replace(_EDGE_2D, offsets=2),
    **dict.fromkeys(
        ("EDGE_SE2_SWITCHABLE", "EDGE_SE2_MAXMIX"), replace(_EDGE_2D, kind=Kind.CLOSURE, unused=1)
    ),
    **dict.fromkeys(("EDGE2", "EDGE"), replace(_EDGE_2D, cells=CELLS_TORO_2D)),
    "EDGE_SE3_PRIOR": replace(_EDGE_3D, ends=1, kind=Kind.POSE_PRIOR, offsets=1),
    "EDGE_PRIOR_SE2": replace(_EDGE_2D, ends=1, kind=Kind.POSE_PRIOR),
    **dict.fromkeys(("EDGE_SE3_PRIORXYZ", "EDGE_POINTXYZ_PRIOR"), _XYZ),
    "EDGE_SE3_XYZ_PRIOR": replace(_XYZ, unused=1),  # g2o ignores the offset that it names
    **dict.fromkeys(("EDGE_SE3_PRIORXY", "EDGE_PRIOR_SE2_XY", "EDGE_PRIOR_XY"), _XY),
    **dict.fromkeys(("EDGE_SE2_XY", "LANDMARK"), _SEEN_XY),
    "EDGE_SE2_POINTXY_OFFSET": replace(_SEEN_XY, offsets=1),
    "EDGE_SE3_TRACKXYZ": replace(_SEEN_XYZ, offsets=1),
    # GTSAM's bearing and range, with a sigma for each.
    "BR": replace(_SEEN_XY, to_poses=_from_bearing_range, cells=[(4, 4), (3, 3)]),
}
POINTS = ("VERTEX_XY", "VERTEX_TRACKXYZ", "VERTEX_POINTXYZ")  # no run starts from these
