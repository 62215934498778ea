"""Robots on known paths, which are told ranges and sightings through the public methods."""

import numpy as np

from cord_ros.geometry import se3, so3
from cord_ros.settings import Settings
from cord_ros.sim.team import Team

STEP = np.diag([0.02] * 3 + [0.004] * 3) ** 2
FLAT_STEP = STEP * [1, 1, 0, 0, 0, 1]
SIGMA = 0.05


def path(x, y, heading, turns, climbs=0.0):
    """A metre a step, turning by each of `turns`."""
    yaw = heading + np.cumsum([0, *turns])
    steps = np.column_stack([np.cos(yaw), np.sin(yaw), np.broadcast_to(climbs, len(yaw))])
    return se3.pose(so3.exp(yaw[:, None] * [0, 0, 1]), [x, y, 0] + steps.cumsum(axis=0) - steps)


def winding(robot, count=40, climb=0.0):
    k = np.arange(count - 1)
    turns = (-1) ** robot * (0.15 + 0.25 * np.sin(0.3 * k + 2 * robot))
    climbs = climb * np.sin((0.35 + 0.1 * robot) * np.arange(count) + robot)
    return path(6 * robot, -3 * (robot % 2), 1 + 2 * robot, turns, climbs)


class World:
    def __init__(self, paths, link=None, **settings):
        self.paths, self.team = paths, Team(range(len(paths)), Settings(**settings), link)
        self.flat = all(se3.is_planar(poses).all() for poses in paths)
        self.random, self.robots = np.random.default_rng(1), self.team.agents

    def noise(self, covariance):
        return np.sqrt(np.diag(covariance)) * self.random.normal(size=len(covariance))

    def drive(self, first=0, last=None):
        """Returns the steps, each with its robot and its first index."""
        covariance, told = FLAT_STEP if self.flat else STEP, []
        for robot, poses in enumerate(self.paths):
            for k in range(first, (last or len(poses)) - 1):
                step = se3.between(poses[k], poses[k + 1]) @ se3.exp(
                    np.roll(self.noise(covariance), 3)
                )
                self.robots[robot].add_factor(
                    "odometry", (robot, k), (robot, k + 1), step, covariance
                )
                told.append((robot, k, step))
        return told

    def range(self, robot, k, target, place=None, excess=0.0, scale=1.0, **more):
        """To a teammate by its id, or to a beacon at `place`."""
        there = self.paths[target][k, :3, 3] if place is None else place
        metres = scale * np.linalg.norm(self.paths[robot][k, :3, 3] - there) + excess
        metres += SIGMA * self.random.normal()
        end = (target, k) if place is None else target
        self.robots[robot].add_range((robot, k), end, metres, SIGMA**2, planar=self.flat, **more)
        return metres

    def sight(self, robot, k, name, place):
        """Of a point, or of a tag's pose."""
        if np.shape(place) == (4, 4):
            covariance = np.diag([SIGMA] * 3 + [0.02] * 3) ** 2
            seen = se3.between(self.paths[robot][k], place) @ se3.exp(
                np.roll(self.noise(covariance), 3)
            )
        else:
            covariance = SIGMA**2 * np.eye(3)
            seen = (se3.inverse(self.paths[robot][k]) @ [*place, 1])[:3] + self.noise(covariance)
        self.robots[robot].add_sighting((robot, k), name, seen, covariance)
        return seen

    def frames(self):
        return len({robot.status().frame for robot in self.robots.values()})

    def error(self):
        ours = {r: robot.trajectory() for r, robot in self.robots.items()}
        true = np.concatenate([self.paths[r][t.indices, :3, 3] for r, t in ours.items()])
        poses = np.concatenate([t.poses for t in ours.values()])
        return np.linalg.norm(
            (se3.fit(poses[:, :3, 3], true) @ poses)[:, :3, 3] - true, axis=1
        ).max()

    def wants(self, robot=0):
        return " ".join(self.robots[robot].status().waiting_for)
