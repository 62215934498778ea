"""Which pairs of submaps this robot matches, a few in each tick."""

from __future__ import annotations

import zlib
from collections import defaultdict, deque
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cord_ros.arrays import Floats, Growing, Ints, table
from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import make_keys
from cord_ros.laser import descriptor
from cord_ros.laser.atlas import Atlas, Name
from cord_ros.laser.matching import Match, match
from cord_ros.laser.plane import Pose, spatial_information
from cord_ros.laser.search import Shape
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot
from cord_ros.work import Job, Work

_ROW = np.dtype(
    [
        *((field, "<i8") for field in ("robot", "lineage", "first", "last", "coin")),
        ("centre", "<c16"),  # of its walls, in its own frame
        ("look", "<f4", descriptor.SIZE),
    ]
)
_MATCH, _SHORTLIST = 8000.0, 4000.0  # nominal microseconds


class _Candidate(NamedTuple):
    src: Name
    dst: Name
    fit: Match

    def factor(self) -> Factors:
        src, dst = (make_keys(name.robot, name.anchor) for name in (self.src, self.dst))
        information = spatial_information(self.fit.covariance)
        return Factors.of(Kind.CLOSURE, src, dst, self.fit.pose.matrix(), information)


class Closer:
    """A new submap is tried against those that look most like it, and those nearest in the map.

    Whenever the map has changed, the robot's own are gone over again for new neighbours.
    """

    def __init__(self, robot: Robot, atlas: Atlas) -> None:
        self._robot, self._atlas = robot, atlas
        self._names: list[Name] = []
        self._rows = Growing(_ROW)
        self._poses: dict[Name, Pose] = {}
        self._unsure: dict[Name, list[_Candidate]] = defaultdict(list)  # by the robot's own end
        self._lone: dict[int, list[_Candidate]] = {}  # by teammate: its first match, until a second
        self._places = np.empty(0, complex)  # of the centres in the map; NaN if in another frame
        self._placed = self._swept = -1  # the sessions that those, and the last sweep, are of
        self._new: deque[Name] = deque()
        self._sweep: deque[int] = deque()
        self._tried: set[tuple[int, int]] = set()
        self._restored = 0  # the first rows, whose pairs were matched before a restart
        self._job: Job[Factors] | None = None
        self._shape = lru_cache(maxsize=4 * TUNING.by_look)(Shape)

    @property
    def idle(self) -> bool:
        return not (self._new or self._sweep or self._job) and self._swept == self._robot.session

    def add(self, names: Iterable[Name]) -> None:
        self._new.extend(names)

    def resume(self, names: Iterable[Name]) -> None:
        for name in names:
            self._enter(name)
        self._restored = len(self._names)

    def tick(self) -> Factors | None:
        if self._job is None:
            if self._new and (name := self._new.popleft()) in self._atlas.submaps:
                self._job = Job(self._close(self._enter(name), TUNING.by_look))
            elif self._sweep:
                self._job = Job(self._close(self._sweep.popleft(), 0))
            elif self._swept != self._robot.session:
                self._swept = self._robot.session
                self._sweep.extend(np.flatnonzero(self._rows.rows["robot"] == self._robot.robot))
        if (job := self._job) is None:
            return None
        job.advance(TUNING.slice)
        self._job = None if job.done else job
        return job.result if job.done else None

    def _enter(self, name: Name) -> int:
        submap = self._atlas.submaps[name]
        walls = submap.surface.walls
        row = table(
            _ROW,
            robot=[name.robot],
            lineage=name.lineage,
            first=submap.first,
            last=submap.last,
            coin=zlib.crc32(repr(tuple(name)).encode()) & 1,
            centre=walls.points.sum() / max(len(walls.points), 1),
            look=descriptor.describe(walls),
        )
        self._rows.append(row)
        self._names.append(name)
        return len(self._names) - 1

    def _partners(self, row: int) -> Ints:
        """The submaps whose pair with this one is this robot's to match."""
        rows, me, lineages = self._rows.rows, self._robot.robot, self._robot.lineages()
        robots, own = rows["robot"], rows[row]
        # A factor can name only the trajectory that a robot is on now.
        current = np.isin(
            robots << 32 | rows["lineage"], [r << 32 | n for r, n in lineages.items()]
        )
        # Both robots work out the same toss, so one of them takes the pair.
        toss = rows["coin"] == own["coin"]
        owner = np.where(toss, np.minimum(robots, own["robot"]), np.maximum(robots, own["robot"]))
        shared = (rows["first"] <= own["last"]) & (rows["last"] >= own["first"])
        wanted = current & current[row] & (owner == me) & ~(shared & (robots == own["robot"]))
        wanted[: self._restored] &= row >= self._restored
        return np.flatnonzero(wanted)

    def _distances(self, row: int) -> Floats:
        if self._placed != self._robot.session or len(self._places) != len(self._names):
            self._poses = poses = self._atlas.poses()
            centres = self._rows.rows["centre"].tolist()
            places = (
                poses[n].apply(c) if n in poses else np.nan for n, c in zip(self._names, centres)
            )
            self._places, self._placed = np.fromiter(places, complex), self._robot.session
        return np.nan_to_num(np.abs(self._places - self._places[row]), nan=np.inf)

    def _shortlist(self, row: int, by_look: int) -> list[int]:
        partners, looks = self._partners(row), self._rows.rows["look"]
        distances = self._distances(row)[partners]
        nearest = np.argsort(distances, kind="stable")[: TUNING.by_place]
        chosen = partners[nearest[distances[nearest] < TUNING.near]].tolist()
        if by_look:
            likeness = (looks @ looks[row])[partners]
            chosen += partners[np.argsort(-likeness, kind="stable")[:by_look]].tolist()
        pairs = {(min(row, other), max(row, other)): other for other in chosen}
        untried = [other for pair, other in pairs.items() if pair not in self._tried]
        self._tried.update(pairs)
        return untried

    def _close(self, row: int, by_look: int) -> Work[Factors]:
        name, shortlist, submaps = (
            self._names[row],
            self._shortlist(row, by_look),
            self._atlas.submaps,
        )
        yield _SHORTLIST
        candidates = self._unsure.pop(name, [])
        for other in map(self._names.__getitem__, shortlist):
            held = name in submaps and other in submaps  # either may have been withdrawn
            if held and (fit := match(self._shape(submaps[name]), self._shape(submaps[other]))):
                candidates.append(_Candidate(name, other, fit))
            yield _MATCH
        found: dict[tuple[int, int], list[_Candidate]] = defaultdict(list)
        for candidate in sorted(candidates, key=lambda candidate: -candidate.fit.matches):
            src, dst, fit = candidate
            if fit.sure or self._foreseen(candidate):
                found[src.robot, dst.robot].append(candidate)
            else:
                self._unsure[src if src.robot == self._robot.robot else dst].append(candidate)
        return Factors.concatenate(
            [c.factor() for best in found.values() for c in self._seconded(best[: TUNING.closures])]
        )

    def _seconded(self, best: list[_Candidate]) -> list[_Candidate]:
        """One match alone would merge two maps. Of two, the back-end can see if they agree."""
        src, dst, _ = best[0]
        other = src.robot + dst.robot - self._robot.robot
        apart = src.robot != dst.robot and not (src in self._poses and dst in self._poses)
        if apart and other not in self._lone and len(best) == 1:
            self._lone[other] = best
            return []
        held, self._lone[other] = self._lone.get(other, []), []
        current = self._robot.lineages()
        return best + [c for c in held if all(current[n.robot] == n.lineage for n in c[:2])]

    def _foreseen(self, candidate: _Candidate) -> bool:
        here, there = self._poses.get(candidate.src), self._poses.get(candidate.dst)
        if here is None or there is None:
            return False
        return not here.to(there).to(candidate.fit.pose).exceeds(TUNING.foreseen)
