"""Which trajectory each robot's id stands for, as robots restart, are replaced or are copied."""

from __future__ import annotations

from collections import Counter

import numpy as np

from cord_ros.factors.keys import MAX_ROBOTS, robot_of
from cord_ros.factors.kinds import KNOWN
from cord_ros.inputs.attachments import LogId
from cord_ros.inputs.author import Author
from cord_ros.inputs.entries import Note
from cord_ros.inputs.records import names_of
from cord_ros.solver.linear import components
from cord_ros.store import forks
from cord_ros.store.assembly import Resolver
from cord_ros.store.log_store import LogStore, between_robots
from cord_ros.store.sources import Source
from cord_ros.store.team_graph import TRAJECTORY_ID_BITS, trajectory_of
from cord_ros.support.arrays import Records
from cord_ros.transport.radio import Radio

FORKED = "state is an old or a second copy: the robot goes on as a new trajectory"
_CHECK_TICKS = 10
_INTRODUCTION = 40  # ticks, in which every teammate in reach says hello


class Succession:
    def __init__(self, author: Author, radio: Radio, store: LogStore, faults: Counter[str]) -> None:
        self._author, self._radio, self._store, self._faults = author, radio, store, faults
        self._robot, self._sources = radio.robot, store.sources
        self._checked = self._pruned = 0

    def trajectory_ids(self) -> dict[int, int]:
        """By robot: that of the poses which a new factor would name."""
        known = self._author.teammates.items()
        trajectory_ids = {
            robot: self._sources.trajectory_id_of(robot, serial) for robot, serial in known
        }
        return trajectory_ids | {self._robot: self._author.trajectory_id}

    def follow_teammates(self) -> None:
        """Each word on which log a teammate writes overrules the less certain ones before it."""
        teammates, store, ages = self._author.teammates, self._store, self._radio.ages
        for source in store.begun:
            if (robot := source.id[0]) >= MAX_ROBOTS:
                teammates.setdefault(robot, source.trajectory_id)
            elif robot != self._robot:
                teammates[robot] = source.id[1]
        for robot, serial, since, until in ages.lives:
            if robot != self._robot and (robot, serial) not in store.gone:
                teammates[robot] = serial
                self._author.confirm(robot, serial, since, until)
        if store.successions and (store.begun or ages.lives or store.succeeded):
            for (robot, trajectory_id), heir in self._sources.successors().items():
                if self._sources.trajectory_id_of(robot, teammates.get(robot, 0)) == trajectory_id:
                    teammates[robot] = heir.id[1]
        for link in self._radio.peer_table.in_reach():
            if link.presence.log:
                teammates[link.robot] = link.presence.log
        for robot in store.succeeded:
            self._faults[f"robot {robot} has begun a new trajectory"] += 1
        store.begun, store.succeeded, ages.lives = [], [], []

    def move(self) -> bool:
        """Log all again under another trajectory id if need be, and return whether that was so."""
        author, store = self._author, self._store
        if author.outdated:
            return self._relog(0, author.serials)
        if (self._robot, author.serial) in store.gone or any(
            (self._robot, serial) in store.gone for serial in author.serials[:-1]
        ):
            return self._fork(author.serials)
        taken = (self._robot, author.serial) in self._sources.void
        if taken and author.serial not in author.closed:
            # A copy of this robot has taken over the log that it is still writing.
            valid = {log.id[1] for log in self._sources.valid(self._robot)}
            return self._fork([serial for serial in author.serials if serial in valid])
        due = store.pages != self._checked and self._radio.now % _CHECK_TICKS == 0
        if not due or len(logs := self._sources.valid(self._robot)) < 2:
            return False
        rows = store.rows()  # which sets forks apart
        own = [log for log in logs if log.id[1] in author.serials]
        if apart := [
            author.serials.index(s.id[1]) for s in own if s.trajectory_id != author.trajectory_id
        ]:
            return self._fork(author.serials[min(apart) :])
        if self._radio.gossip.missing:
            return False
        self._checked = store.pages
        return any(log.high >= 0 for log in own) and self._meet_earlier(own, logs, rows)

    def _fork(self, replaced: list[int]) -> bool:
        self._faults[FORKED] += 1
        left, self._author.may_rejoin = self._author.trajectory_id, False
        self._relog(0, replaced)
        self._author.log.note(Note.SUCCEEDS, trajectory_id=left)
        return True

    def _meet_earlier(self, own: list[Source], logs: list[Source], rows: Records) -> bool:
        """Go on with a trajectory that had this id, if the indices name its poses. Else succeed it.

        That is a front-end which outlived the node, or one that tells the same steps again.
        """
        settled = {self._author.trajectory_id}.union(*(log.succeeds for log in own))
        others = [log for log in logs if log.trajectory_id not in settled and log.high >= 0]
        trajectory_ids = dict.fromkeys(
            log.trajectory_id for log in sorted(others, key=lambda s: -s.high)
        )
        was_reset = any(log.elders for log in own)
        for trajectory_id in trajectory_ids if self._author.may_rejoin and not was_reset else ():
            if self._continues(
                own, [log for log in others if log.trajectory_id == trajectory_id], rows
            ):
                self._author.may_rejoin = False  # or twins that are told the same would swap
                return self._relog(trajectory_id, self._author.serials)
        for trajectory_id in trajectory_ids:
            self._author.log.note(Note.SUCCEEDS, trajectory_id=trajectory_id)
        return False

    def _continues(self, own: list[Source], earlier: list[Source], rows: Records) -> bool:
        if any(
            s.birthmark != own[0].birthmark or own[0].trajectory_id in s.succeeds for s in earlier
        ):
            return False
        different = forks.differences(*(forks.steps_in(_of(logs, rows)) for logs in (own, earlier)))
        if len(different):
            return not forks.diverge(different) and (different > 0).mean() < 0.5
        return min(log.low for log in own) >= max(log.high for log in earlier)

    def _relog(self, trajectory_id: int, replaced: list[int]) -> bool:
        own = [s for s in self._sources.valid(self._robot) if s.id[1] in self._author.serials]
        rows = _of(own, self._store.rows())
        # A log that went on after a backup was taken holds what this robot could not log again.
        unknown = rows["log"][KNOWN[rows["kind"]] & ~self._author.was_told(rows["tag"])]
        outgrown = {log.id[1] for log in own if log.number in unknown}
        # So may one that was set aside, unless this robot was writing it.
        outgrown |= {s for s in self._author.closed if (self._robot, s) in self._store.gone}
        replaced = [serial for serial in replaced if serial not in outgrown]
        rows = rows[np.isin(rows["log"], [log.number for log in own if log.id[1] not in replaced])]
        rows = between_robots(rows)
        left = names_of(rows["src"], rows["dst"], rows["tag"])
        self._author.relog(trajectory_id, replaced, self._store.bindings(), left)
        return True

    def finished(self) -> list[LogId]:
        """The logs of a mission that is over, because every robot has begun anew since.

        A trajectory stays while closures join it to one that a robot is still on.
        """
        store, radio = self._store, self._radio
        if self._pruned == store.successions or radio.gossip.missing:
            return []
        # A robot that has only just started holds the logs of some teammates, and not of all.
        unread = {link.robot for link in radio.peer_table.in_reach()} - radio.ages.seconds().keys()
        if radio.peer_table.has_rivals(radio.now) or unread or radio.now < _INTRODUCTION:
            return []
        self._pruned, resolver = store.successions, Resolver(store)
        rows = resolver.valid(store.rows())
        logs = [log for log in self._sources.valid() if log.id[0] < MAX_ROBOTS]
        ended = [trajectory_of(*name) for name in self._sources.successors()]
        driven = [trajectory_of(log.id[0], log.trajectory_id) for log in logs if log.high >= 0]

        rows = between_robots(rows)
        ends = robot_of(np.stack([resolver.keys(rows, end) for end in ("src", "dst")]))
        names = np.unique(np.append(ends, driven)).astype(np.int64)
        real = np.isin(ends, driven).all(axis=0)
        part = components(len(names), *names.searchsorted(ends[:, real]))
        living = np.isin(names, driven) & ~np.isin(names, ended)
        over = names[np.isin(names, driven) & ~np.isin(part, part[living])]
        anew = {*(over >> TRAJECTORY_ID_BITS).tolist()}
        anew |= {s.id[0] for s in logs if any(trajectory_of(*old) in over for old in s.elders)}
        if not anew.issuperset((names[living] >> TRAJECTORY_ID_BITS).tolist()):
            return []
        return store.logs_of(over.tolist())


def _of(logs: list[Source], rows: Records) -> Records:
    return rows[np.isin(rows["log"], [log.number for log in logs])]
