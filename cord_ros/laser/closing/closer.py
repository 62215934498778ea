"""Matches a few pairs of submaps in each tick, and says which closures stand."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.laser.closing.contest import Closure, Contest
from cord_ros.laser.closing.placement import Link, Placement
from cord_ros.laser.closing.shortlist import Shortlist
from cord_ros.laser.closing.wins import Wins
from cord_ros.laser.mapping.atlas import Atlas, Run, Sheet
from cord_ros.laser.matching.pairs import Match, confirm, match
from cord_ros.laser.matching.search import Shape
from cord_ros.laser.plane import Pose, spatial_information
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot
from cord_ros.support.work import Job, Work

_MATCH, _CONFIRM, _SHORTLIST = 8000.0, 2500.0, 1000.0  # nominal microseconds


class Changes(NamedTuple):
    given: Factors
    withdrawn: Factors


class _Candidate(NamedTuple):
    src: Sheet
    dst: Sheet
    fit: Match
    foreseen: bool  # by the map

    def factor(self) -> Factors:
        information = spatial_information(self.fit.covariance)
        src, dst = _key(self.src), _key(self.dst)
        return Factors.of(Kind.CLOSURE, src, dst, self.fit.pose.matrix(), information)


class Closer:
    """Odometry vouches for a loop within one run. Between two, a contest of placements does."""

    def __init__(self, robot: Robot, atlas: Atlas) -> None:
        self._robot, self._atlas, self._shortlist = robot, atlas, Shortlist(robot, atlas)
        self._contests: dict[tuple[Run, Run], Contest] = defaultdict(Contest)
        self._given: dict[Contest, dict[Link, Factors]] = defaultdict(dict)
        self._twins: set[Sheet] = set()
        # By either end: the pairs that have no match yet, or one that awaits the map's consent.
        self._open: dict[Sheet, dict[Sheet, tuple[Sheet, Sheet, Match | None]]] = defaultdict(dict)
        self._again: deque[tuple[Sheet, int]] = deque()  # and how many to list by look
        self._swept = -1  # the verdicts under which it last searched for submaps that have moved
        self._job: Job[Changes] | None = None
        self._shape = lru_cache(maxsize=4 * TUNING.by_look)(Shape)
        self._wins = Wins(robot, atlas)
        self._resume()

    @property
    def idle(self) -> bool:
        busy = self._again or self._job or len(self._shortlist) < len(self._atlas.sheets)
        return not busy and self._wins.current and self._swept == self._robot.verdicts

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    def notes(self) -> list[str]:
        return []

    def tick(self) -> Changes | None:
        if self._job is None:
            if len(self._shortlist) < len(self._atlas.sheets):
                self._job = Job(self._close_new(self._shortlist.enter()))
            elif self._again:
                self._job = Job(self._close(*self._again.popleft()))
            elif self._wins.refresh():
                self._job = Job(self._judge({}))
            elif self._swept != self._robot.verdicts:
                self._swept = self._robot.verdicts
                self._again.extend((sheet, 0) for sheet in self._shortlist.moved())
        if (job := self._job) is None:
            return None
        job.advance(TUNING.slice)
        self._job = None if job.done else job
        return job.result if job.done else None

    def _resume(self) -> None:
        """After a restart, the closures that it had given can still be taken back.

        It no longer knows what kept it apart from any other run, so it matches those again.
        """
        self._wins.refresh()
        sheets = [self._shortlist.enter() for _ in self._atlas.sheets]
        if not sheets:
            return
        lineages, factors = self._robot.lineages(), self._robot.factors()
        named = {_key(s): s for s in sheets if lineages.get(s.name.robot) == s.name.lineage}
        joined = {self._robot.robot}
        for k in np.flatnonzero(factors.kind == Kind.CLOSURE).tolist():
            src, dst = named.get(factors.src[k]), named.get(factors.dst[k])
            if src and dst and src.run is not dst.run:
                joined |= {src.name.robot, dst.name.robot}
                contest, link = self._entered(Link(src, dst, Pose.of(factors.measurement[k])))
                closures = contest.placements[contest.place(link, True)]
                if dst.row in self._shortlist.partners(src):
                    closures.append(Closure(link, factors[k : k + 1], True))
                    self._given[contest][link] = closures[-1].factor
        self._shortlist.settle(np.array([sheet.name.robot in joined for sheet in sheets]))
        self._again.extend((s, TUNING.by_look) for s in sheets if s.name.robot not in joined)

    def _close_new(self, sheet: Sheet) -> Work[Changes]:
        for runs, contest in self._contests.items():
            for placement in contest.placements if sheet.run in runs else ():
                placement.extend(sheet)
        return self._close(sheet, TUNING.by_look)

    def _close(self, sheet: Sheet, by_look: int) -> Work[Changes]:
        shortlist = self._shortlist.of(sheet, by_look)
        yield _SHORTLIST
        for other in shortlist:
            fit = match(self._shape(sheet.submap), self._shape(other.submap))
            self._open[sheet][other] = self._open[other][sheet] = sheet, other, fit
            yield _MATCH
        found = []
        for src, dst, fit in list(self._open[sheet].values()):
            expected = self._shortlist.expected(src, dst)
            foreseen = bool(fit and expected and not expected.to(fit.pose).exceeds(TUNING.foreseen))
            if not (fit and (fit.sure or foreseen)):
                fit = None
                if expected and self._shortlist.close(src, dst):
                    fit = confirm(self._shape(src.submap), self._shape(dst.submap), expected)
                    yield _CONFIRM
            if fit:
                found.append(_Candidate(src, dst, fit, foreseen or not fit.sure))
                del self._open[src][dst], self._open[dst][src]
        found.sort(key=lambda candidate: (not candidate.fit.sure, -candidate.fit.matches))
        return (yield from self._judge(self._sort(found)))

    def _judge(self, loops: dict[Link, Factors]) -> Work[Changes]:
        for contest in self._contests.values():
            for placement in contest.placements:
                yield from placement.spread(self._shape)
        return self._changes(loops)

    def _sort(self, candidates: list[_Candidate]) -> dict[Link, Factors]:
        """Enter those between runs in their contests, and return the loops within one."""
        loops: dict[Link, Factors] = {}
        counts: Counter[Placement] = Counter()
        for candidate in candidates:
            src, dst, fit, foreseen = candidate
            link = Link(src, dst, fit.pose)
            if src.run is not dst.run:
                contest, link = self._entered(link)
                counts[home := contest.place(link, fit.sure)] += 1
                self._twins |= contest.twins.intersection(link[:2])
                if counts[home] <= TUNING.closures:
                    contest.placements[home].append(Closure(link, candidate.factor(), fit.sure))
            elif not foreseen and Link(src, src, Pose()).misfit(link) >= 1:
                self._twins.update(link[:2])
            elif len(loops) < TUNING.closures:
                loops[link] = candidate.factor()
        return loops

    def _entered(self, link: Link) -> tuple[Contest, Link]:
        """The contest of its two runs, and the link from the earlier of them to the later."""
        link = link if link.one.run.sheets[0].row < link.other.run.sheets[0].row else link.turned()
        return self._contests[link.one.run, link.other.run], link

    def _changes(self, given: dict[Link, Factors]) -> Changes:
        withdrawn: list[Factors] = []
        verdicts = {}
        for (one, other), contest in self._contests.items():
            pair = one.sheets[0].name, other.sheets[0].name
            verdicts[contest] = pair, (verdict := contest.verdict(self._twins))
            self._wins.tell(pair, verdict.won)
        for contest, (pair, (closures, won)) in verdicts.items():
            # Once other runs join the two, the back-end has a loop to judge any closure by.
            offered = won or self._wins.joined_elsewhere(pair)
            standing = {closure.link: closure.factor for closure in closures if offered}
            before, self._given[contest] = self._given[contest], standing
            given |= {link: factor for link, factor in standing.items() if link not in before}
            withdrawn += [factor for link, factor in before.items() if link not in standing]
        current = [factor for link, factor in given.items() if all(map(self._current, link[:2]))]
        return Changes(Factors.concatenate(current), Factors.concatenate(withdrawn))

    def _current(self, sheet: Sheet) -> bool:
        """A factor would name its poses, as its robot has not begun another trajectory."""
        name = sheet.name
        return (
            self._atlas.held.get(name) is sheet
            and self._robot.lineages().get(name.robot) == name.lineage
        )


def _key(sheet: Sheet) -> int:
    return int(make_keys(sheet.name.robot, sheet.name.anchor))
