"""The map as a robot shows it and steers by it: which submaps, where, and in which order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cord_ros.factors.keys import MAX_ROBOTS, make_keys
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.screening import is_pose
from cord_ros.laser.mapping.atlas import Atlas, Name
from cord_ros.laser.mapping.grid import Placed
from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.mapping.tuning import MAP_TUNING
from cord_ros.laser.matching.surface import Surface
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot


class Layout:
    """With `on_prior` that is the prior map, also before the graph has joined the robot to it."""

    def __init__(self, robot: Robot, atlas: Atlas, prior: PriorMap | None) -> None:
        self._robot, self._atlas = robot, atlas
        self._saved = saved_submaps(atlas, prior)
        self.on_prior = bool(self._saved)
        self.submaps: dict[Name, Placed] = {}
        self.in_graph_frame = True  # the robot's own poses in the graph are poses in this map
        self.refresh()

    @property
    def has_prior(self) -> bool:
        return bool(self._saved)

    @property
    def version(self) -> object:
        """Changes when submaps have come, gone or moved far."""
        return self._robot.verdicts, len(self.submaps), self.in_graph_frame

    def refresh(self) -> None:
        located = self._atlas.placed()
        self.in_graph_frame = not self.on_prior or not self._saved.keys().isdisjoint(located)
        self.submaps = located if self.in_graph_frame else self._saved

    def keyframe(self, index: int) -> Pose | None:
        """One of the robot's own."""
        robot = self._robot
        trajectory_id = robot.trajectory_ids().get(robot.robot)
        if trajectory_id is None or not self.in_graph_frame:
            return None
        (pose,) = robot.locate(*np.array([[robot.robot], [trajectory_id], [index]]))
        return Pose.of(pose) if is_pose(pose) else None

    def near(self, place: complex, before: int | None = None) -> dict[Name, Placed]:
        """Those that can share a wall with one there; of its own, those `before` a keyframe."""
        return {
            name: (submap, pose)
            for name, (submap, pose) in self.submaps.items()
            if abs(pose.at - place) < TUNING.reach
            and (before is None or name.robot != self._robot.robot or submap.last < before)
        }

    def newest(self, draft: Submap, pose: Pose) -> tuple[Name, Placed]:
        """An entry for one of the robot's own that comes after all of `submaps`."""
        name = Name(self._robot.robot, -1, draft.anchor)
        return name, (replace(draft, generation=self._atlas.generation), pose)


def saved_submaps(atlas: Atlas, prior: PriorMap | None) -> dict[Name, Placed]:
    """Those of the prior map, where its file has them."""
    names = [n for n in atlas.submaps if prior and n.robot >= MAX_ROBOTS]
    if prior is None or not (
        names := [name for name in names if name.trajectory_id == prior.trajectory_id]
    ):
        return {}
    robots, _, anchors = np.array(names).T
    poses = prior.poses_of(make_keys(robots, anchors))
    return {n: (atlas.submaps[n], Pose.of(pose)) for n, pose in zip(names, poses) if is_pose(pose)}


def in_order(submaps: Mapping[Name, Placed]) -> list[Name]:
    """Oldest first, by the order in which robots heard of them: their clocks need not agree."""
    return sorted(
        submaps, key=lambda n: (_age(n, submaps[n][0]), n.anchor, n.robot, n.trajectory_id)
    )


def _age(name: Name, submap: Submap) -> int:
    return submap.generation - (name.robot >= MAX_ROBOTS) * 2**33


def arranged(submaps: Mapping[Name, Placed]) -> list[Placed]:
    """Oldest first, and without the walls that one robot made of another."""
    names = in_order(submaps)
    stops, robots, until = _stops(names, submaps)
    placed = []
    for name in names:
        submap, pose = submaps[name]
        theirs = stops[(robots != name.robot) & (until >= _age(name, submap))]
        if len(theirs := theirs[abs(theirs - pose.at) < TUNING.reach]):
            points, normals = submap.surface.points, submap.surface.normals
            kept = abs(points[:, None] - pose.inverse().apply(theirs)).min(axis=1) > MAP_TUNING.body
            if not kept.all():
                submap = replace(submap, surface=Surface(points[kept], normals[kept]))
        placed.append((submap, pose))
    return placed


def _stops(names: list[Name], submaps: Mapping[Name, Placed]) -> tuple[np.ndarray, ...]:
    """Where robots stood, which robots, and the last age at which they can have been seen there.

    That is a little after the robot's next submap, as each teammate has some under way.
    """
    grace = TUNING.overlap * len({name.robot for name in names})
    rows = []
    following: dict[int, float] = {}
    for name in reversed(names):
        submap, pose = submaps[name]
        parked = -1 if name.robot >= MAX_ROBOTS else np.inf  # for the rest of its day
        until = following.get(name.robot, parked)
        rows += [(pose.apply(stop), name.robot, until) for stop in submap.stops]
        following[name.robot] = _age(name, submap) + grace
    stops, robots, ages = np.array(rows, complex).reshape(-1, 3).T
    return stops, robots.real, ages.real
