"""Delivers each closure to the robot at its other end, until acknowledged."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from cord_ros.team.inputs.intake import FRONT_END_LINEAGE, Intake
from cord_ros.team.inputs.records import FACTOR
from cord_ros.team.radio import wire
from cord_ros.team.radio.link import Link
from cord_ros.team.radio.radio import Radio
from cord_ros.team.radio.wire import Malformed, Slot, Topic

_SLOT = Slot(Topic.CLOSURES)
_BATCH = 2000


@dataclass
class _Progress:
    """Progress with one epoch of a neighbour. After a restart it may have lost any of it."""

    link: Link
    sent: int = 0  # of the ledger's list for it
    theirs: set[int] = field(default_factory=set)


class Mail:
    def __init__(self, intake: Intake, radio: Radio, faults: Counter[str]) -> None:
        self.lineages: dict[int, int] = {}
        self._intake, self._radio, self._faults = intake, radio, faults
        self._progresses: dict[int, _Progress] = {}

    def _progress(self, link: Link) -> _Progress:
        if link.robot not in self._progresses or self._progresses[link.robot].link is not link:
            self._progresses[link.robot] = _Progress(link)
        return self._progresses[link.robot]

    def notice_restarts(self) -> bool:
        """Whether a neighbour has begun another trajectory, which retires the closures with it."""
        retired = False
        for robot, link in self._radio.links.items():
            if lineage := link.peer.lineage:
                known = self.lineages.get(robot, lineage)
                if lineage != known:
                    self._intake.change_lineage(robot, known, lineage)
                    retired = True
                self.lineages[robot] = lineage
        return retired

    def receive(self, link: Link, document: bytes) -> None:
        try:
            (records,) = wire.unpack(document, [FACTOR])
        except Malformed:
            self._faults["packet malformed"] += 1
        else:
            self._progress(link).theirs.update(self._intake.add_mail(records, link.robot).tolist())

    def send(self) -> None:
        ledger = self._intake.ledger
        for robot, rows in ledger.shared.items():
            if (link := self._radio.open(robot)) is None or not link.peer.interval:
                continue  # not heard from yet
            progress = self._progress(link)
            if link.peer.digest == ledger.digests[robot]:
                progress.sent = len(rows)
            if progress.sent < len(rows) and link.outbox.delivered(_SLOT) and self._declared(link):
                batch = rows[progress.sent : progress.sent + _BATCH]
                progress.sent += len(batch)
                records = ledger.current(batch)
                records = records[
                    np.array([n not in progress.theirs for n in records["id"].tolist()], bool)
                ]
                if len(records):
                    link.post(_SLOT, link.next_version(), wire.pack([records]))

    def _declared(self, link: Link) -> bool:
        """False after a restart, until it says whether its old indices still hold."""
        return bool(link.peer.lineage) or self.lineages.get(link.robot, 0) <= FRONT_END_LINEAGE

    def in_transit(self) -> list[Link]:
        """The links on which closures are under way, and not just waiting for a chance."""
        links = (self._radio.links.get(robot) for robot in self.undelivered())
        return [k for k in links if k is not None and k.two_way and self._declared(k)]

    def undelivered(self) -> list[int]:
        """The neighbours that have not acknowledged all their closures."""
        return [
            robot
            for robot, rows in self._intake.ledger.shared.items()
            if (link := self._radio.links.get(robot)) is None
            or self._progress(link).sent < len(rows)
            or not link.outbox.delivered(_SLOT)
        ]
