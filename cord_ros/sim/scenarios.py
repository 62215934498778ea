"""Generated team missions with ground truth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_ROBOTS, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.geometry import se3, so3
from cord_ros.sim.aliasing import with_false_closures, with_noise
from cord_ros.solver.initialise import chained
from cord_ros.support.arrays import Floats, Ints

__all__ = ["SCENARIOS", "scenario", "with_false_closures"]

MAX_POSES = 1_000_000  # of the whole team
_LEAST_CLOSURES = 3  # between two robots that meet, so that their frames can be merged
_LAYERS = 5  # a longer grid mission grows sideways
_BLOCK = 15  # poses from one crossing to the next
_STRIDE = 2.0  # metres from one pose to the next in a street
_SIDES, _LANE = 4.6, 0.5  # of its block that a robot drives along, and metres between two robots

Range = tuple[float, float]


@dataclass(frozen=True)
class _Scenario:
    """Pairs of values are for edges within a robot, then between robots."""

    drive: Callable[[int, int, np.random.Generator], Floats]  # gives (robots, poses, 4, 4)
    robots: int
    poses: int
    radius: float  # metres within which a loop may close
    chance: tuple[float, float]
    metres: tuple[Range, Range]  # each edge's standard deviation is uniform in its range
    degrees: tuple[Range, Range]
    planar: bool = False
    seconds: float = 8.0  # over which the trajectories grow, when nodes are fed them
    watched: bool = False  # it is slow enough for a picture to show each meeting


def _lattices(robots: int, poses: int, random: np.random.Generator) -> Floats:
    """Each robot mows its own block of a 1 m lattice. The blocks stand side by side."""
    side = math.ceil(math.sqrt(poses / min(_LAYERS, round(poses ** (1 / 3)))))
    z, place = np.divmod(np.arange(poses + 1), side * side)
    y, x = np.divmod(np.where(z % 2, side * side - 1 - place, place), side)
    path = np.column_stack([np.where(y % 2, side - 1 - x, x), y, z]).astype(float)
    ahead = np.diff(path, axis=0)
    heading = so3.exp(np.arctan2(ahead[:, 1], ahead[:, 0])[:, None] * [0.0, 0.0, 1.0])
    row, column = np.divmod(np.arange(robots), math.ceil(math.sqrt(robots)))
    corners = side * np.column_stack([column, row, np.zeros(robots)])
    sway = so3.exp(random.normal(0.0, 0.1, (robots, poses, 3)))
    return se3.pose(heading @ sway, corners[:, None] + path[:-1])


def _streets(robots: int, poses: int, random: np.random.Generator) -> Floats:
    """Random drives through a square town. Each begins in a street that the one before took."""
    blocks = math.ceil(poses / _BLOCK)
    size = math.ceil(math.sqrt(robots * blocks))
    corners, headings = np.zeros((2, robots, blocks), complex)
    corner, heading = complex(size // 2, size // 2), 1 + 0j
    for robot in range(robots):
        for block in range(blocks):
            corners[robot, block], headings[robot, block] = corner, heading
            corner += heading
            ahead = (corner + heading * turn for turn in (1, 1, 1j, -1j))
            in_town = [c for c in ahead if 0 <= c.real <= size and 0 <= c.imag <= size]
            heading = in_town[random.integers(len(in_town))] - corner
        shared = random.integers(max(blocks - 1, 1))
        corner, heading = corners[robot, shared], headings[robot, shared]
    street, along = np.divmod(np.arange(poses), _BLOCK)
    place = _STRIDE * (_BLOCK * corners[:, street] + along * headings[:, street])
    values = np.stack([place.real, place.imag, np.angle(headings[:, street])], axis=-1)
    return se3.from_xy_yaw(values + random.normal(0.0, [0.2, 0.2, 0.05], values.shape))


def _blocks(robots: int, poses: int, random: np.random.Generator) -> Floats:
    """Each robot drives round its own block and a little on, beside its neighbours in between."""
    side, robot = poses / _SIDES, np.arange(robots)[:, None]
    street, along = np.divmod(0.15 + np.arange(poses) / side, 1.0)
    heading = 1j**street
    place = side * (0.5 + 0.5j) + (side - _LANE) * heading * (along - 0.5 - 0.5j)
    # Every other robot is mirrored, so that two take the street between them at the same time.
    place = np.where(robot % 2, side - place.conj(), place) + side * robot
    heading = np.where(robot % 2, -heading.conj(), heading)
    return se3.from_xy_yaw(np.stack([place.real, place.imag, np.angle(heading)], axis=-1))


SCENARIOS = {
    "blocks": _Scenario(
        _blocks,
        robots=3,
        poses=140,
        radius=0.8,
        chance=(0.5, 0.25),
        metres=((0.02, 0.04), (0.05, 0.10)),
        degrees=((0.8, 1.2), (0.5, 1.5)),
        planar=True,
        seconds=25.0,
        watched=True,
    ),
    "grid": _Scenario(
        _lattices,
        robots=4,
        poses=125,
        radius=1.4,
        chance=(0.2, 0.3),
        metres=((0.05, 0.15), (0.10, 0.30)),
        degrees=((1.0, 3.0), (3.0, 10.0)),
    ),
    "streets": _Scenario(
        _streets,
        robots=4,
        poses=1000,
        radius=1.2,
        chance=(0.06, 0.06),
        metres=((0.02, 0.06), (0.05, 0.15)),
        degrees=((0.1, 0.4), (0.5, 1.5)),
        planar=True,
    ),
}


def scenario(
    name: str, robots: int | None = None, poses: int | None = None, seed: int = 0
) -> PoseGraph:
    """`grid` is the CORD paper's 3D simulation; `streets` is planar, long and seldom closed.

    In `blocks`, robots meet one after another, and then each closes a loop.

    `poses` counts one robot's. The guess is dead reckoning from each robot's true start.
    """
    if name not in SCENARIOS:
        raise CordError(f"there is no scenario {name!r}: choose from {', '.join(SCENARIOS)}")
    plan = SCENARIOS[name]
    robots = plan.robots if robots is None else robots
    poses = plan.poses if poses is None else poses
    if not 1 <= robots <= MAX_ROBOTS:
        raise CordError(f"a scenario has 1 to {MAX_ROBOTS} robots, not {robots}")
    if not 2 <= poses <= MAX_POSES // robots:
        raise CordError(
            f"a scenario of {robots} robots has 2 to {MAX_POSES // robots} poses each, not {poses}"
        )
    random = np.random.default_rng(seed)
    truth = plan.drive(robots, poses, random).reshape(-1, 4, 4)
    owner, index = np.divmod(np.arange(len(truth)), poses)
    keys = make_keys(owner, index)

    moved = np.flatnonzero(index > 0)
    closures = _closures(plan, truth, owner, random)
    src, dst = np.vstack([np.column_stack([moved - 1, moved]), closures]).T
    information = _information(plan, (owner[src] != owner[dst]).astype(int), random)
    measurement = with_noise(se3.between(truth[src], truth[dst]), information, random)
    kind = np.repeat([Kind.ODOMETRY, Kind.CLOSURE], [len(moved), len(closures)])

    reckoned = chained(len(truth), moved - 1, moved, measurement[: len(moved)])
    return PoseGraph(
        keys,
        ids=symbols_of(keys),
        factors=Factors.of(kind, keys[src], keys[dst], measurement, information),
        guess=truth[owner * poses] @ reckoned,
        truth=truth,
        stamps=(1 + index) * 10**9,
    )


def _closures(plan: _Scenario, truth: Floats, owner: Ints, random: np.random.Generator) -> Ints:
    """(k, 2) rows of the poses that recognise each other, either way round."""
    pairs = cKDTree(truth[:, :3, 3]).query_pairs(plan.radius, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T)]
    first, second = owner[pairs].T
    apart = first != second
    draw = random.random(len(pairs))
    meeting = first * MAX_ROBOTS + second
    order = np.lexsort([draw, meeting])
    rank = np.empty(len(pairs), int)
    rank[order] = np.arange(len(pairs)) - np.searchsorted(meeting[order], meeting[order])
    closed = (draw < np.take(plan.chance, apart.astype(int))) | (apart & (rank < _LEAST_CLOSURES))
    pairs = pairs[closed & (apart | (pairs[:, 1] - pairs[:, 0] > 1))]
    return np.where(random.random((len(pairs), 1)) < 0.5, pairs, pairs[:, ::-1])


def _information(plan: _Scenario, apart: Ints, random: np.random.Generator) -> Floats:
    ranges = np.stack([np.radians(plan.degrees), plan.metres], axis=1)[apart]
    precision = np.repeat(random.uniform(ranges[..., 0], ranges[..., 1]) ** -2, 3, axis=1)
    if plan.planar:
        precision[:, se3.OFF_PLANE] = 0.0
    return precision[:, :, None] * np.eye(6)
