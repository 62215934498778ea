"""Matches a few pairs of submaps in each tick, and says which closures stand."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_ROBOTS, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.laser.closing.hypothesis import Hypothesis, Overlap
from cord_ros.laser.closing.merges import Merges
from cord_ros.laser.closing.obstacles import Obstacle, explained
from cord_ros.laser.closing.rivals import Closure, Rivals
from cord_ros.laser.closing.shared import SharedMatches
from cord_ros.laser.closing.shortlist import Shortlist
from cord_ros.laser.closing.unrest import Unrest
from cord_ros.laser.mapping.atlas import Atlas, AtlasEntry, Segment
from cord_ros.laser.matching.pairs import Match, confirm, match
from cord_ros.laser.matching.search import Shape
from cord_ros.laser.plane import Pose, spatial_information
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot
from cord_ros.support.work import SUBMAP_MATCH, SUBMAP_OVERLAY, Job, Work, algebra


class Changes(NamedTuple):
    given: Factors
    withdrawn: Factors


class _Candidate(NamedTuple):
    src: AtlasEntry
    dst: AtlasEntry
    fit: Match
    foreseen: bool  # by the map

    def factor(self) -> Factors:
        information = spatial_information(self.fit.covariance)
        src, dst = _key(self.src), _key(self.dst)
        return Factors.of(Kind.CLOSURE, src, dst, self.fit.pose.matrix(), information)


class Closer:
    """Odometry vouches for a loop within one segment. Between two, their walls must."""

    def __init__(self, robot: Robot, atlas: Atlas) -> None:
        self._robot, self._atlas, self._shortlist = robot, atlas, Shortlist(robot, atlas)
        self._rivals: dict[tuple[Segment, Segment], Rivals] = defaultdict(Rivals)
        self._given: dict[Rivals, dict[Overlap, Factors]] = defaultdict(dict)
        self._aliased: set[AtlasEntry] = set()
        # By either end: the pairs that have no match yet, or one that awaits the map's consent.
        self._open: dict[
            AtlasEntry, dict[AtlasEntry, tuple[AtlasEntry, AtlasEntry, Match | None]]
        ] = defaultdict(dict)
        self._again: deque[tuple[AtlasEntry, int]] = deque()  # and how many to list by look
        self._swept = -1  # the verdicts under which it last searched for submaps that have moved
        self._job: Job[Changes] | None = None
        self._shape = lru_cache(maxsize=4 * TUNING.by_look)(Shape)
        self._unrest = Unrest(self._shape)
        self._obstacles: dict[tuple[Segment, Segment], Obstacle] = {}
        self._merges = Merges(robot, atlas)
        self._shared = SharedMatches(robot, atlas)
        self._items, self._read = robot.attachments()[0], 0
        self._resume()

    @property
    def idle(self) -> bool:
        busy = self._again or self._job or len(self._shortlist) < len(self._atlas.entries)
        current = self._read == len(self._robot.attachments()[0])
        return not busy and current and self._swept == self._robot.verdicts

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    def notes(self) -> list[str]:
        """For each teammate whose map is not in this robot's frame: why, and what would help."""
        own, held = self._robot.robot, {name.robot for name in self._atlas.held}
        if own not in held:
            return []
        joined = {name.robot for name in self._atlas.poses()} | {own}
        apart = sorted(
            r for r in self._robot.trajectory_ids() if r < MAX_ROBOTS and r not in joined
        )
        obstacles = {r: Obstacle.NO_MATCH if r in held else Obstacle.NO_SUBMAP for r in apart}
        for segments, obstacle in self._obstacles.items():
            one, other = (segment.entries[0].name.robot for segment in segments)
            if own in (one, other) and (mate := one + other - own) in obstacles:
                obstacles[mate] = max(obstacles[mate], obstacle)
        return [explained(own, mate, obstacle) for mate, obstacle in obstacles.items()]

    def tick(self) -> Changes | None:
        if self._job is None:
            if len(self._shortlist) < len(self._atlas.entries):
                self._job = Job(self._close_new(self._shortlist.enter()))
            elif self._again:
                self._job = Job(self._close(*self._again.popleft()))
            elif self._hear():
                self._job = Job(self._judge({}))
            elif self._swept != self._robot.verdicts:
                self._swept = self._robot.verdicts
                self._again.extend((entry, 0) for entry in self._shortlist.moved())
        if (job := self._job) is None:
            return None
        job.advance(TUNING.slice)
        self._job = None if job.done else job
        return job.result if job.done else None

    def _hear(self) -> bool:
        """Take in what the team has said of its merges and matches. Returns whether it has."""
        items, news = self._robot.attachments()[0], False
        if items is not self._items:  # some have been set aside
            self._items, self._read = items, 0
        for item in items[self._read :]:
            news |= self._merges.read(item.log[0], item.data)
            for overlap in self._shared.read(item.log[0], item.data):
                self._place(overlap, True)
                news = True
        self._read = len(items)
        return news

    def _resume(self) -> None:
        """After a restart, the closures that it had given can still be taken back.

        It no longer knows what kept it apart from any other segment, so it matches those again.
        """
        self._hear()
        entries = [self._shortlist.enter() for _ in self._atlas.entries]
        if not entries:
            return
        trajectory_ids, factors = self._robot.trajectory_ids(), self._robot.factors()
        named = {
            _key(s): s for s in entries if trajectory_ids.get(s.name.robot) == s.name.trajectory_id
        }
        joined = {self._robot.robot}
        for k in np.flatnonzero(factors.kind == Kind.CLOSURE).tolist():
            src, dst = named.get(factors.src[k]), named.get(factors.dst[k])
            if src and dst and src.segment is not dst.segment:
                joined |= {src.name.robot, dst.name.robot}
                if dst.row in self._shortlist.partners(src):
                    measured = Overlap(src, dst, Pose.of(factors.measurement[k]))
                    rivals, home, overlap = self._place(measured, True)
                    closures = rivals.hypotheses[home]
                    closures.append(Closure(overlap, factors[k : k + 1]))
                    self._given[rivals][overlap] = closures[-1].factor
        self._shortlist.settle(np.array([entry.name.robot in joined for entry in entries]))
        self._again.extend((s, TUNING.by_look) for s in entries if s.name.robot not in joined)

    def _close_new(self, entry: AtlasEntry) -> Work[Changes]:
        for segments, rivals in self._rivals.items():
            for hypothesis in rivals.hypotheses if entry.segment in segments else ():
                hypothesis.extend(entry)
        if entry.name.robot == self._robot.robot:
            self._unrest.measure(entry)
        return self._close(entry, TUNING.by_look)

    def _close(self, entry: AtlasEntry, by_look: int) -> Work[Changes]:
        shortlist = self._shortlist.of(entry, by_look)
        yield algebra(len(self._shortlist))
        for other in shortlist:
            shapes = self._shape(entry.submap), self._shape(other.submap)
            fit = match(*shapes, self._unrest.of(entry, other))
            self._open[entry][other] = self._open[other][entry] = entry, other, fit
            yield SUBMAP_MATCH
        found = []
        for src, dst, fit in list(self._open[entry].values()):
            expected = self._shortlist.expected(src, dst)
            foreseen = bool(fit and expected and not expected.to(fit.pose).exceeds(TUNING.foreseen))
            if not (fit and (fit.sure or foreseen)):
                fit = None
                if expected and self._shortlist.close(src, dst):
                    shapes = self._shape(src.submap), self._shape(dst.submap)
                    fit = confirm(*shapes, expected, self._unrest.of(src, dst))
                    yield SUBMAP_OVERLAY
            if fit:
                found.append(_Candidate(src, dst, fit, foreseen or not fit.sure))
                del self._open[src][dst], self._open[dst][src]
        found.sort(key=lambda candidate: (not candidate.fit.sure, -candidate.fit.matches))
        self._shared.tell([Overlap(c.src, c.dst, c.fit.pose) for c in found if c.fit.sure])
        return (yield from self._judge(self._sort(found)))

    def _judge(self, loops: dict[Overlap, Factors]) -> Work[Changes]:
        for rivals in self._rivals.values():
            for hypothesis in rivals.hypotheses:
                yield from hypothesis.spread(self._shape)
        return self._changes(loops)

    def _sort(self, candidates: list[_Candidate]) -> dict[Overlap, Factors]:
        """Enter those between segments among their rivals, and return the loops within one."""
        loops: dict[Overlap, Factors] = {}
        counts: Counter[Hypothesis] = Counter()
        for candidate in candidates:
            src, dst, fit, foreseen = candidate
            overlap = Overlap(src, dst, fit.pose)
            if src.segment is not dst.segment:
                rivals, home, overlap = self._place(overlap, fit.sure)
                counts[home] += 1
                if counts[home] <= TUNING.closures:
                    rivals.hypotheses[home].append(Closure(overlap, candidate.factor()))
            elif not foreseen and Overlap(src, src, Pose()).misfit(overlap) >= 1:
                self._aliased.update(overlap[:2])
            elif len(loops) < TUNING.closures:
                loops[overlap] = candidate.factor()
        return loops

    def _place(self, overlap: Overlap, sure: bool) -> tuple[Rivals, Hypothesis, Overlap]:
        """Its segments' rivals, its hypothesis, and itself as from the earlier segment."""
        if overlap.one.segment.entries[0].row > overlap.other.segment.entries[0].row:
            overlap = overlap.turned()
        rivals = self._rivals[overlap.one.segment, overlap.other.segment]
        home = rivals.place(overlap, sure)
        self._aliased |= rivals.aliased.intersection(overlap[:2])
        return rivals, home, overlap

    def _changes(self, given: dict[Overlap, Factors]) -> Changes:
        withdrawn: list[Factors] = []
        choices = {}
        for (one, other), rivals in self._rivals.items():
            pair = one.entries[0].name, other.entries[0].name
            choice = rivals.choose(self._aliased)
            choices[rivals], self._obstacles[one, other] = (pair, choice), choice.obstacle
            self._merges.tell(pair, choice.decisive)
        for rivals, (pair, choice) in choices.items():
            # Once other segments join the two, the back-end has a loop to judge any closure by.
            offered = choice.decisive or self._merges.joined_elsewhere(pair)
            standing = {closure.overlap: closure.factor for closure in choice.closures if offered}
            before, self._given[rivals] = self._given[rivals], standing
            given |= {
                overlap: factor for overlap, factor in standing.items() if overlap not in before
            }
            withdrawn += [factor for overlap, factor in before.items() if overlap not in standing]
        current = [
            factor for overlap, factor in given.items() if all(map(self._current, overlap[:2]))
        ]
        return Changes(Factors.concatenate(current), Factors.concatenate(withdrawn))

    def _current(self, entry: AtlasEntry) -> bool:
        """A factor would name its poses, as its robot has not begun another trajectory."""
        name = entry.name
        return (
            self._atlas.held.get(name) is entry
            and self._robot.trajectory_ids().get(name.robot) == name.trajectory_id
        )


def _key(entry: AtlasEntry) -> int:
    return int(make_keys(entry.name.robot, entry.name.anchor))
