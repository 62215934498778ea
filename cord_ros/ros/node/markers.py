"""One robot's part of the picture in RViz."""

from __future__ import annotations

import colorsys

import numpy as np
from visualization_msgs.msg import Marker

from cord_ros.interface.views import Closures, Landmarks, Trajectory, Verdict
from cord_ros.ros.packed import MarkerShape
from cord_ros.support.arrays import Floats, Ints

_VERDICTS = {
    Verdict.KEPT: (0.85, 0.85, 0.85, 0.6),
    Verdict.REJECTED: (0.9, 0.1, 0.1, 0.8),
    Verdict.WAITING: (1.0, 0.9, 0.2, 0.8),
}
_MAX_MAP_POINTS = 200_000
_WHITE, _NAMED = (1.0, 1.0, 1.0, 1.0), 100
_STUB = np.array([0.0, 0.0, 0.5])  # stands on a closure whose other end is not known yet


def colour_of(robot: int) -> tuple[float, ...]:
    """Hues by the golden ratio, which keeps any number of robots apart, and clear of red."""
    return (*colorsys.hsv_to_rgb(0.08 + 0.8 * ((0.62 + 0.618034 * robot) % 1), 0.8, 1.0), 1.0)


def graph_shapes(robot: int, trajectory: Trajectory, closures: Closures) -> list[MarkerShape]:
    line = trajectory.poses[:, :3, 3] if len(trajectory.poses) > 1 else np.empty((0, 3))
    shapes = [MarkerShape(f"robot{robot}/path", Marker.LINE_STRIP, 0.1, colour_of(robot), line)]
    ends = np.where(np.isfinite(closures.ends), closures.ends, closures.ends[:, ::-1] + _STUB)
    placed = np.isfinite(ends).all(axis=(1, 2))
    return shapes + closure_shapes(f"robot{robot}", ends[placed], closures.verdict[placed])


def closure_shapes(owner: str, ends: Floats, verdicts: Ints) -> list[MarkerShape]:
    shapes = []
    for verdict, colour in _VERDICTS.items():
        points = ends[verdicts == verdict].reshape(-1, 3)
        shapes.append(
            MarkerShape(f"{owner}/{verdict.name.lower()}", Marker.LINE_LIST, 0.03, colour, points)
        )
    return shapes


def landmark_shapes(owner: str, landmarks: Landmarks) -> list[MarkerShape]:
    """A cube for each, and the names of the first."""
    places, text = landmarks.poses[:, :3, 3], Marker.TEXT_VIEW_FACING
    names = [
        MarkerShape(f"{owner}/landmarks/{name}", text, 0.3, _WHITE, place[None] + _STUB, name)
        for name, place in zip(landmarks.names[:_NAMED], places)
    ]
    return names and [
        MarkerShape(f"{owner}/landmarks", Marker.CUBE_LIST, 0.3, _WHITE, places),
        *names,
    ]


def map_shape(robot: int, points: Floats, voxel: float) -> MarkerShape:
    points = points[:: 1 + len(points) // _MAX_MAP_POINTS]
    return MarkerShape(f"robot{robot}/map", Marker.POINTS, voxel / 2, colour_of(robot), points)
