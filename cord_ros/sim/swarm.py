"""Drones that start anywhere, and share nothing but UWB ranges. Their clocks are hours apart."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.observations import Observations
from cord_ros.geometry import se3, so3
from cord_ros.inputs.continuity import SECOND
from cord_ros.sim.mission import Report
from cord_ros.support.arrays import Floats, Ints

SWARM = "swarm"
FLIGHTS = ("close", "wide", "late", "planar", "straight")  # by the seed
_RATE = 10  # of odometry and of ranges, a second
_ROBOTS, _POSES = (4, 16), (120, 20_000)  # by default, and at most
_KEYFRAMES = 2.0  # a second, roughly
_DRIFT = np.repeat([0.002, 0.015], 3)  # sigmas of a step, in radians and metres
_SIGMA, _BLOCKED = 0.1, 0.05  # metres of a range, and the share of the time that it is too long
_ANTENNA = np.array([0.1, 0.0, 0.05])


@dataclass(frozen=True)
class Swarm:
    reports: list[Report]
    poses: Floats  # (robots, samples, 4, 4) the truth
    clocks: Ints  # each robot's stamp at the start

    def truth(self, robots: Ints, stamps: Ints) -> Floats:
        return self.poses[robots, (stamps - self.clocks[robots]) * _RATE // SECOND]


def swarm(robots: int | None = None, poses: int | None = None, seed: int = 0) -> Swarm:
    """Some seeds fly level, or in straight lines at first or throughout, as `FLIGHTS` says."""
    robots, poses = robots or _ROBOTS[0], poses or _POSES[0]
    if not (2 <= robots <= _ROBOTS[1] and 2 <= poses <= _POSES[1]):
        raise CordError(f"a swarm has 2 to {_ROBOTS[1]} drones, of 2 to {_POSES[1]} poses each")
    random, times = np.random.default_rng(seed), np.arange(int(poses / _KEYFRAMES * _RATE)) / _RATE
    truth = np.stack([_flight(FLIGHTS[seed % len(FLIGHTS)], times, random) for _ in range(robots)])
    clocks = (1_700_000_000 + 3600 * np.arange(robots)) * SECOND + random.integers(
        SECOND, size=robots
    )
    stamps = clocks[:, None] + np.arange(len(times)) * (SECOND // _RATE)

    steps = se3.between(truth[:, :-1], truth[:, 1:])
    steps = steps @ se3.exp(_DRIFT * random.normal(size=(*steps.shape[:2], 6)))
    odometry = np.tile(np.eye(4), (robots, len(times), 1, 1))
    for k in range(1, len(times)):
        odometry[:, k] = odometry[:, k - 1] @ steps[:, k - 1]

    pairs = np.array([pair[:: 1 - 2 * (sum(pair) % 2)] for pair in combinations(range(robots), 2)])
    antennas = (truth @ [*_ANTENNA, 1.0])[..., :3]
    ranges = so3.norm(antennas[pairs[:, 0]] - antennas[pairs[:, 1]])
    spells = (len(pairs), len(times) // (3 * _RATE) + 1)
    excess = random.uniform(1, 5, spells) * (random.random(spells) < _BLOCKED)
    ranges += np.repeat(excess, 3 * _RATE, axis=1)[:, : len(times)]
    ranges = np.abs(ranges + _SIGMA * random.normal(size=ranges.shape))
    reports = []
    for k, time in enumerate(times.tolist()):
        for robot in range(robots):
            own, stamp = pairs[:, 0] == robot, int(stamps[robot, k])
            heard = _heard(robot, pairs[own, 1], ranges[own, k], stamp)
            reports.append(
                Report(time, robot, odometry=(stamp, odometry[robot, k]), observations=heard)
            )
    return Swarm(reports, truth, clocks)


def _flight(style: str, times: Floats, random: np.random.Generator) -> Floats:
    """A drone faces the way that it flies, at about a metre a second."""
    size = 1.0 if style == "wide" else 0.4
    start = random.uniform([-12, -12, 5], [12, 12, 11]) * [size, size, 0.5 + size / 2]
    bearing = random.uniform(0, 2 * np.pi)
    straight = {"straight": np.inf, "late": 0.4 * times[-1]}.get(style, 0.0)
    manoeuvring = np.maximum(times - straight, 0.0)
    rates, phases = random.uniform(0.15, 0.35, 3) / size, random.uniform(0, 2 * np.pi, 2)
    heading = bearing + random.choice([-1, 1]) * 0.15 / size * manoeuvring
    heading += np.sin(rates[0] * manoeuvring + phases[0]) - np.sin(phases[0])
    climb = np.sin(rates[1] * manoeuvring + phases[1]) * (manoeuvring > 0) * (style != "planar")
    climb *= 1.2 - 0.7 * size
    speed = random.uniform(0.3, 0.6) if style in ("straight", "late") else 1.0
    velocity = np.column_stack([np.cos(heading), np.sin(heading), climb])
    velocity *= np.where(manoeuvring > 0, 1.0, speed)[:, None]
    return se3.pose(so3.exp(heading[:, None] * [0, 0, 1]), start + velocity.cumsum(axis=0) / _RATE)


def _heard(robot: int, peers: Ints, ranges: Floats, stamp: int) -> Observations:
    antennas = se3.pose(np.tile(np.eye(3), (len(peers), 1, 1)), np.tile(_ANTENNA, (len(peers), 1)))
    information = noise.of_ranges(np.full(len(peers), _SIGMA**2), False)
    src, dst = make_keys(robot, BY_STAMP), make_keys(peers, BY_STAMP)
    factors = Factors.of(Kind.RANGE, src, dst, antennas, information, stamp, distance=ranges)
    return Observations(factors, {}, _ANTENNA)
