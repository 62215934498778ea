"""Puts a robot's keyframes into the team's graph, and their submaps into its log."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.laser.mapping import codec
from cord_ros.laser.mapping.atlas import Atlas, Name
from cord_ros.laser.mapping.submap import Submap, Submapper
from cord_ros.laser.matching.odometry import GUESS, KeyScan
from cord_ros.laser.plane import Pose, spatial_information
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot
from cord_ros.support.arrays import Floats


class Recorder:
    """`index`, `stamp` and `pose` are of the last keyframe, the pose in scan odometry's frame."""

    def __init__(self, robot: Robot, atlas: Atlas, on_factors: Callable[[Factors], None]) -> None:
        self._robot, self._atlas, self._on_factors = robot, atlas, on_factors
        self.robot, self.submapper = robot.robot, Submapper()
        self.index, self.stamp, self.pose = -1, 0, Pose()
        self._skip = 0  # indices before the next
        self._prior = Factors.empty()
        if len((path := robot.trajectory()).indices) > 1:
            self.index, self.stamp = int(path.indices[-1]), int(path.stamps[-1])
            # Teammates may hold keyframes that a crash lost here, and those keep their indices.
            self._skip = TUNING.unstored - 1

    def add(self, keyframe: KeyScan, mapped: bool = True) -> None:
        """Unless it is `mapped`, no submap gets its scan."""
        if not (keyframe.joined and mapped):
            self.seal()
        index = self.index + 1 + self._skip
        if index:
            src, dst = make_keys(self._robot.robot, [self.index, index])
            step = self.pose.to(keyframe.pose).matrix()
            noise = spatial_information(keyframe.covariance if keyframe.joined else GUESS)
            factor = Factors.of(Kind.ODOMETRY, src, dst, step, noise, self.stamp, keyframe.stamp)
            # Named by stamp, the first step gives the trajectory an id of its own.
            unnamed = make_keys(self._robot.robot, [BY_STAMP])
            self._robot.add_factors(
                replace(factor, src=unnamed, dst=unnamed) if index == 1 else factor
            )
            self._on_factors(factor)
        self.index, self.stamp, self.pose, self._skip = index, keyframe.stamp, keyframe.pose, 0
        if mapped:
            self.submapper.add(index, keyframe)

    def seal(self) -> Submap | None:
        """Send the keyframes that no submap holds yet."""
        if not (self.submapper.unsent and self.index > 0):
            return None
        submap = replace(self.submapper.seal(), generation=self._atlas.generation)
        self._robot.attach(codec.encode(submap))
        self._atlas.refresh()  # or a grid that is drawn before the next tick would lack it
        return submap

    def close_loop(self, submap: Name, frame: Pose, covariance: Floats) -> None:
        """To the last keyframe, given the frame of scan odometry in that of a submap."""
        if (
            self._robot.trajectory_ids().get(submap.robot) == submap.trajectory_id
        ):  # else no factor can name it
            src, dst = make_keys([submap.robot, self._robot.robot], [submap.anchor, self.index])
            pose, information = frame.then(self.pose).matrix(), spatial_information(covariance)
            self.give(Factors.of(Kind.CLOSURE, src, dst, pose, information))

    def place(self, pose: Pose, covariance: Floats) -> None:
        """The last keyframe has this pose in the map, whatever was said of an earlier one."""
        self.withdraw(self._prior)
        key, information = make_keys(self._robot.robot, self.index), spatial_information(covariance)
        self._prior = Factors.of(Kind.POSE_PRIOR, key, key, pose.matrix(), information)
        self.give(self._prior)

    def give(self, factors: Factors) -> None:
        if factors:
            self._robot.add_factors(factors)
            self._on_factors(factors)

    def withdraw(self, factors: Factors) -> None:
        if factors:
            self._robot.withdraw(factors)
            self._on_factors(factors.withdrawal())
