"""The whole team in RViz, as a base station draws it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from visualization_msgs.msg import Marker

from cord_ros.agent.overview import TeamMap
from cord_ros.factors.keys import MAX_ROBOTS, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.ros.node import markers
from cord_ros.ros.packed import MarkerShape
from cord_ros.support.arrays import Floats

_GAP = 5.0  # metres between two frames, and the step in which they move as they grow
_DIM = (0.55, 0.55, 0.55, 0.45)  # a prior map's robots
_BESIDE = np.array([0.6, 0.6, 0.5])  # from a dot to its number, in heights of a label
_TEXT = 1 / 35, 0.8  # height of a label: of the picture's size, and at least in metres


def laid_out(team: TeamMap) -> Floats:
    """Positions. The main frame stays put, and the others stand in a row along its x axis."""
    points = team.poses[:, :3, 3].copy()
    if len(team.frames) > 1:
        main = points[team.frame == team.frames[0]]
        corner = np.array([main[:, 0].max(), *main[:, 1:].min(axis=0)])
        for frame in team.frames[1:]:
            rows = team.frame == frame
            steps = (corner - points[rows].min(axis=0)) / _GAP
            points[rows] += _GAP * np.array([np.ceil(steps[0]) + 1, *np.round(steps[1:])])
            corner[0] = points[rows, 0].max()
    return points


def graph_shapes(team: TeamMap) -> list[MarkerShape]:
    points, shapes = laid_out(team), []
    joined = (np.diff(robot_of(team.keys)) == 0) & (np.diff(team.frame) == 0)
    for robot in np.unique(team.robot).tolist():
        rows = np.flatnonzero(joined & (team.robot[1:] == robot))
        lines = points[np.column_stack([rows, rows + 1]).ravel()]
        colour = markers.colour_of(robot) if robot < MAX_ROBOTS else _DIM
        shapes.append(MarkerShape(f"robot{robot}/path", Marker.LINE_LIST, 0.1, colour, lines))
    shown = (team.factors.kind == Kind.CLOSURE) & (team.robot[team.ends] < MAX_ROBOTS).any(axis=1)
    return shapes + markers.closure_shapes("team", points[team.ends[shown]], team.verdict[shown])


def label_shapes(
    team: TeamMap, newest: Mapping[int, int], news: Mapping[int, str]
) -> list[MarkerShape]:
    """A numbered dot at each robot's `newest` row, and a list of ages beside the main frame.

    Robots are often close together, where longer labels would cover each other.
    """
    if not (robots := sorted(newest.keys() & news.keys())):
        return []
    points, shapes = laid_out(team), []
    main = points[team.frame == team.frames[0]]
    height = max(_TEXT[0] * float(np.ptp(points, axis=0).max()), _TEXT[1])
    top, up = main.max(axis=0), np.array([0.0, 1.3 * height, 0.0])
    foot = np.array([(main[:, 0].min() + top[0]) / 2, top[1] + _GAP, top[2]])
    for line, robot in enumerate(reversed(robots)):
        row, colour, text = newest[robot], markers.colour_of(robot), Marker.TEXT_VIEW_FACING
        dot, apart = points[row][None], bool(team.frame[row] != team.frames[0])
        words = f"robot {robot}: {news[robot]}" + ", not joined" * apart
        shapes += [
            MarkerShape(f"robot{robot}/place", Marker.SPHERE_LIST, height / 2, colour, dot),
            MarkerShape(
                f"robot{robot}/id", text, height, colour, dot + height * _BESIDE, str(robot)
            ),
            MarkerShape(f"robot{robot}/age", text, height, colour, (foot + line * up)[None], words),
        ]
    return shapes
