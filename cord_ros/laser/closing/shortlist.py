"""Which pairs of submaps this robot tries to match."""

from __future__ import annotations

import zlib

import numpy as np

from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.laser.mapping.atlas import Atlas, AtlasEntry
from cord_ros.laser.matching import descriptor
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot
from cord_ros.support.arrays import Bools, Growing, Ints, table

_ROW = np.dtype(
    [
        ("parity", "?"),
        ("listed_at", "<c16"),  # its place in the map when its neighbours were last listed
        ("look", "<f4", descriptor.SIZE),
    ]
)


class Shortlist:
    """The submaps that look most like one, and those nearest to it in the map. No pair twice."""

    def __init__(self, robot: Robot, atlas: Atlas) -> None:
        self._robot, self._atlas = robot, atlas
        self._rows = Growing(_ROW)  # the atlas's first ones
        self._at, self._yaw = np.empty(0, complex), np.empty(0)  # as the atlas located them
        self._places = np.empty(0, complex)  # of their centres
        self._verdicts = -1  # that those are of
        self._tried: set[tuple[int, int]] = set()
        self._settled = np.empty(0, bool)  # rows that were matched with each other before a restart

    def __len__(self) -> int:
        return len(self._rows)

    def enter(self) -> AtlasEntry:
        """The next one that the atlas has."""
        entry = self._atlas.entries[len(self)]
        parity = zlib.crc32(b"%d %d" % (entry.name.robot, entry.name.anchor)) >> 8 & 1
        look = descriptor.describe(entry.submap.surface.walls)
        self._rows.append(table(_ROW, parity=[parity], listed_at=np.nan, look=look))
        return entry

    def settle(self, rows: Bools) -> None:
        """No two of these are to be matched again. Call it with all of them entered."""
        self._settled = rows

    def moved(self) -> list[AtlasEntry]:
        """Those that the map has put elsewhere since they were listed, among other neighbours."""
        self._locate()
        places = self._places[: len(self)]
        still = np.abs(places - self._rows.rows["listed_at"]) < TUNING.moved
        return [self._atlas.entries[row] for row in np.flatnonzero(~still & ~np.isnan(places))]

    def expected(self, one: AtlasEntry, other: AtlasEntry) -> Pose | None:
        """The other's pose in the frame of the one, if the map has both."""
        self._locate()
        here, there = (Pose(self._at[s.row], self._yaw[s.row]) for s in (one, other))
        return None if np.isnan(here.yaw + there.yaw) else here.to(there)

    def close(self, one: AtlasEntry, other: AtlasEntry) -> bool:
        return bool(abs(self._places[one.row] - self._places[other.row]) < TUNING.overlapping)

    def of(self, entry: AtlasEntry, by_look: int) -> list[AtlasEntry]:
        self._locate()
        row, partners, looks = entry.row, self.partners(entry), self._rows.rows["look"]
        self._rows.rows["listed_at"][row] = self._places[row]
        distances = np.abs(self._places[partners] - self._places[row])
        nearest = np.argsort(distances, kind="stable")[: TUNING.by_place]
        chosen = partners[nearest[distances[nearest] < TUNING.near]].tolist()
        if by_look:
            likeness = (looks @ looks[row])[partners]
            ranked = np.argsort(-likeness, kind="stable")
            chosen += partners[ranked[:by_look]].tolist()
            # At the end of a long loop, the place is neither near nor the most alike of all.
            drift = TUNING.drift[0] * self._apart(entry, partners)
            adrift = (distances > TUNING.near) & (distances < drift)
            chosen += partners[ranked[adrift[ranked]][: TUNING.by_place]].tolist()
        pairs = {(min(row, other), max(row, other)): other for other in chosen}
        if row < len(self._settled) and self._settled[row]:
            old = self._settled
            pairs = {pair: k for pair, k in pairs.items() if k >= len(old) or not old[k]}
        untried = [self._atlas.entries[k] for pair, k in pairs.items() if pair not in self._tried]
        self._tried.update(pairs)
        return untried

    def partners(self, entry: AtlasEntry) -> Ints:
        """The rows whose pair with this one is this robot's to match."""
        rows, parities = self._atlas.table.rows[: len(self)], self._rows.rows["parity"]
        robots, robot, submap = rows["robot"], entry.name.robot, entry.submap
        # A factor can name only the trajectory that a robot is on now.
        trajectory_ids = [r << 32 | n for r, n in self._robot.trajectory_ids().items()]
        current = rows["held"] & np.isin(robots << 32 | rows["trajectory_id"], trajectory_ids)
        # Both robots work out the same parities, so one of them takes the pair.
        # A prior map's robots take none.
        lower = (parities == parities[entry.row]) | (np.maximum(robots, robot) >= MAX_ROBOTS)
        owner = np.where(lower, np.minimum(robots, robot), np.maximum(robots, robot))
        shared = (robots == robot) & (rows["first"] <= submap.last) & (rows["last"] >= submap.first)
        return np.flatnonzero(current & current[entry.row] & (owner == self._robot.robot) & ~shared)

    def _apart(self, entry: AtlasEntry, rows: Ints) -> Ints:
        """The submaps between it and each of these along its segment; 0 for other segments."""
        counts = np.zeros(len(self._atlas.entries), np.int64)
        own = [other.row for other in entry.segment.entries]
        counts[own] = np.abs(np.arange(len(own)) - entry.number)
        return counts[rows]

    def _locate(self) -> None:
        if self._verdicts != self._robot.verdicts or len(self._places) != len(self._atlas.entries):
            self._verdicts, (self._at, self._yaw) = self._robot.verdicts, self._atlas.located()
            self._places = self._at + np.exp(1j * self._yaw) * self._atlas.table.rows["centre"]
