"""A simulated robot with wheels that slip and a noisy 2D lidar, among walls and people."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cord_ros.formats.bags.recording import Entry
from cord_ros.laser.matching.scan import Scan
from cord_ros.laser.plane import Points, Pose, dot
from cord_ros.laser.tuning import SECOND
from cord_ros.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Rig:
    mount: Floats = field(default_factory=lambda: np.eye(4))
    beams: int = 360
    fan: float = math.tau  # radians; negative for a scanner that turns clockwise
    reach: float = 12.0  # metres
    noise: float = 0.015  # metres
    dropouts: float = 0.02  # share of beams, which read inf, NaN or zero
    rate: float = 5.0  # scans a second
    sweep: float = 0.0  # seconds of a scan, within 1 / rate; negative if its last beam comes first
    delay: float = 0.0  # seconds by which scans are stamped late
    speed: tuple[float, float] = (0.6, 0.8)  # metres and radians a second
    slip: tuple[float, float] = (0.02, 0.02)  # the wheels' bias, and radians of veer a metre


def box(low: complex, high: complex) -> Points:
    """Walls are (n, 2): the two ends of each."""
    corners = np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag)])
    return np.column_stack([corners, np.roll(corners, -1)])


def cast(walls: Points, origin: complex | Points, directions: Points, reach: float) -> Floats:
    """The distance to the first wall along each unit direction, or inf. Each may have an origin."""
    origins = np.reshape(origin, (-1, 1))
    start, along = walls[:, 0] - origins[0], walls[:, 1] - walls[:, 0]
    nearest = start + along * (-dot(start, along) / dot(along, along)).clip(0, 1)
    start, along = walls[abs(nearest) < reach, 0] - origins, along[abs(nearest) < reach]
    back = directions.conj()[:, None]
    with np.errstate(all="ignore"):
        slant = (back * along).imag
        distance, share = (start.conj() * along).imag / slant, -(back * start).imag / slant
    hit = (distance > 0) & (distance < reach) & (share >= 0) & (share <= 1)
    return np.asarray(np.where(hit, distance, np.inf).min(axis=1, initial=np.inf))


def route(waypoints: Sequence[complex], rig: Rig) -> list[Pose]:
    """The pose at every scan of a robot that turns on the spot, and then drives straight."""
    poses = [Pose(waypoints[0], cmath.phase(waypoints[1] - waypoints[0]))]
    for goal in waypoints[1:]:
        at, yaw = poses[-1]
        turn = math.remainder(cmath.phase(goal - at) - yaw, math.tau)
        counts = np.ceil(np.abs([goal - at, turn]) / rig.speed * rig.rate).astype(int).tolist()
        poses += [Pose(at, yaw + turn * (k + 1) / counts[1]) for k in range(counts[1])]
        poses += [
            Pose(at + (goal - at) * (k + 1) / counts[0], yaw + turn) for k in range(counts[0])
        ]
    return poses


def stamp_of(scan: int, rig: Rig) -> int:
    return round((1 + scan / rig.rate) * SECOND)


def drive(
    robot: int, walls: Points, poses: Sequence[Pose], rig: Rig, seed: int = 0
) -> Iterator[Entry]:
    """What its sensors report, with the odometry starting at zero. Now and then someone passes."""
    random, wheels = np.random.default_rng([seed, robot]), Pose()
    (scale, skid), veer = 1 + rig.slip[0] * random.normal(size=2), rig.slip[1] * random.normal()
    increment = rig.fan / rig.beams
    angles = increment * np.arange(rig.beams) - rig.fan / 2
    x, y, _, origin = rig.mount[0] + 1j * rig.mount[1]
    directions = x * np.cos(angles) + y * np.sin(angles)
    person = pace = 0j
    # Of the way to the next pose, at which each beam is measured.
    shares = abs(rig.sweep) * rig.rate * np.linspace(0, 1, rig.beams)[:: -1 if rig.sweep < 0 else 1]
    for k, pose in enumerate(poses):
        step = poses[max(k - 1, 0)].to(pose)
        jitter = 0.01 * math.sqrt(abs(step.at) + abs(step.yaw)) * random.normal(size=2)
        turn = skid * step.yaw + veer * abs(step.at) + jitter[1]
        wheels = wheels.then(Pose(scale * step.at + jitter[0], turn))
        if k % round(8 * rig.rate) == 0:
            heading = cmath.rect(1, random.uniform(0, math.tau))
            person, pace = pose.at + heading * (1j - 3), heading / rig.rate
        person += pace
        scene = np.vstack([walls, box(person - 0.15 - 0.15j, person + 0.15 + 0.15j)])
        ahead = pose.to(poses[min(k + 1, len(poses) - 1)])
        turns = np.exp(1j * shares * ahead.yaw)
        origins = pose.apply(shares * ahead.at + turns * origin if rig.sweep else origin)
        ranges = cast(scene, origins, pose.turn * turns * directions, rig.reach)
        ranges += random.normal(0, rig.noise, rig.beams)
        lost = random.random(rig.beams) < rig.dropouts
        ranges[lost] = random.choice([np.inf, np.nan, 0.0], lost.sum())
        stamp, readings = stamp_of(k, rig), ranges.astype(np.float32)
        late, tick = stamp + round(rig.delay * SECOND), abs(rig.sweep) / (rig.beams - 1)
        scan = Scan(late, readings, angles[0], increment, 0.1, rig.reach, rig.mount, tick)
        yield Entry(k / rig.rate, robot, odometry=(stamp, wheels.matrix()), laser=scan)
