"""The `building` scenario: robots with lidars wander through a generated floor of rooms."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from cord_ros.errors import CordError
from cord_ros.formats.bags.recording import Entry
from cord_ros.laser.plane import Points, Pose
from cord_ros.sim.lidar import Rig, box, drive, route, stamp_of
from cord_ros.support.arrays import Floats, Ints

BUILDING = "building"
_ROBOTS, _SCANS = 3, 600
_MOST_ROBOTS, _MOST_SCANS = 32, 200_000  # the latter of the whole team
_SCANS_A_ROOM = 150  # so that each room is crossed about twice
_SIDES = 4.0, 7.5  # metres of a room
_WALL, _DOOR = 0.08, 0.5  # half the thickness of one, and half the width of the other
_RIGS = (  # on the centre; upside down and turned; and ahead, seeing three quarters
    Rig(),
    Rig(mount=Pose(-0.1 + 0.1j, 2.0).matrix() @ np.diag([1.0, -1.0, -1.0, 1.0])),
    Rig(mount=Pose(0.25).matrix(), beams=540, fan=0.75 * math.tau),
)

Room = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Floor:
    walls: Points
    centres: dict[Room, complex]
    doors: dict[Room, dict[Room, complex]]  # by the rooms on either side


@dataclass(frozen=True, eq=False)
class Building:
    floor: Floor
    routes: list[list[Pose]]  # by robot: the true pose at each scan
    seed: int

    def entries(self) -> Iterator[Entry]:
        drives = (
            drive(robot, self.floor.walls, poses, _RIGS[robot % len(_RIGS)], self.seed)
            for robot, poses in enumerate(self.routes)
        )
        return heapq.merge(*drives, key=lambda entry: entry.time)

    def truth(self, robots: Ints, stamps: Ints) -> Floats:
        """The 4 x 4 poses of these robots at the stamps of their scans."""
        scans = np.round((stamps - stamp_of(0, Rig())) / 1e9 * Rig.rate).astype(int)
        return np.array([self.routes[r][k].matrix() for r, k in zip(robots, scans)])


def building(robots: int | None = None, scans: int | None = None, seed: int = 0) -> Building:
    """`scans` counts one robot's. The floor grows with them."""
    robots, scans = robots or _ROBOTS, scans or _SCANS
    if robots > _MOST_ROBOTS or not 2 <= scans <= _MOST_SCANS // robots:
        raise CordError(
            f"{BUILDING} has up to {_MOST_ROBOTS} robots, with 2 scans or more each and "
            f"{_MOST_SCANS} in all, not {robots} with {scans}"
        )
    random, rooms = np.random.default_rng(seed), max(robots * scans / _SCANS_A_ROOM, 2)
    columns = math.ceil(math.sqrt(rooms))
    plan = floor(columns, math.ceil(rooms / columns), random)
    return Building(plan, [wander(plan, scans, random) for _ in range(robots)], seed)


def floor(columns: int, rows: int, random: np.random.Generator) -> Floor:
    xs, ys = (np.cumsum([0, *random.uniform(*_SIDES, n)]) for n in (columns, rows))
    rooms = list(product(range(columns), range(rows)))
    low = {(i, j): complex(xs[i], ys[j]) for i, j in rooms}
    high = {(i, j): complex(xs[i + 1], ys[j + 1]) for i, j in rooms}
    centres = {room: (low[room] + high[room]) / 2 for room in rooms}
    doors: dict[Room, dict[Room, complex]] = {room: {} for room in rooms}
    thick = _WALL * (1 + 1j)
    walls = [box(thick, complex(xs[-1], ys[-1]) - thick)]
    for room in rooms:
        i, j = room
        for other, along in (((i + 1, j), 1j), ((i, j + 1), 1)):
            if other in doors:
                door = (low[other] + high[room]) / 2 + along * random.uniform(-0.5, 0.5)
                doors[room][other] = doors[other][room] = door
                walls.append(box(low[other] - thick, door - along * _DOOR + thick))
                walls.append(box(door + along * _DOOR - thick, high[room] + thick))
        half = high[room] - centres[room]
        for x, y in product((-1, 1), repeat=2):  # furniture stands clear of the ways to the doors
            if random.random() < 0.75:
                near, far = random.uniform(1.1, 1.4, 2), random.uniform(0.0, 0.3, 2)
                outer = np.array([half.real, half.imag]) - _WALL - far
                inner = np.maximum(near, outer - random.uniform(0.4, 1.8, 2))
                walls.append(box(*(centres[room] + complex(*c * (x, y)) for c in (inner, outer))))
    return Floor(np.vstack(walls), centres, doors)


def twinned(half: Floor, boxes: int, random: np.random.Generator) -> Floor:
    """A floor that a half turn maps onto itself, but for a few boxes. `half` has odd rows."""
    (last, top), east = max(half.centres), half.walls[1]
    door = east.mean()  # through which the other half lies

    def twin(room: Room) -> Room:
        return 2 * last + 1 - room[0], top - room[1]

    sides = np.array([[east[0], door - 1j * _DOOR], [door + 1j * _DOOR, east[1]]])
    walls = np.vstack([np.delete(half.walls, 1, axis=0), sides])
    doors = {room: dict(ways) for room, ways in half.doors.items()}
    doors[last, top // 2][last + 1, top // 2] = door
    doors |= {
        twin(room): {twin(other): 2 * door - at for other, at in ways.items()}
        for room, ways in doors.items()
    }
    centres = half.centres | {twin(room): 2 * door - at for room, at in half.centres.items()}
    odd = [
        box(centre + 0.8 + 0.8j, centre + 1.4 + 1.4j)
        for centre in random.permutation(list(centres.values()))[:boxes]
    ]
    return Floor(np.vstack([walls, 2 * door - walls, *odd]), centres, doors)


def wander(plan: Floor, scans: int, random: np.random.Generator, rig: Rig = _RIGS[0]) -> list[Pose]:
    """From room to room, always into one that it has been in least."""
    room = list(plan.centres)[random.integers(len(plan.centres))]
    waypoints, visits = [plan.centres[room]], Counter([room])
    for _ in range(1 + int(scans / rig.rate * rig.speed[0] / _SIDES[0])):
        following = min(plan.doors[room], key=lambda other: visits[other] + random.random())
        waypoints += [plan.doors[room][following], plan.centres[following]]
        visits[room := following] += 1
    return route(waypoints, rig)[:scans]
