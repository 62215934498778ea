"""Draws sketches of the logs that a robot holds, and takes in those of its teammates."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.kinds import OBSERVED
from cord_ros.inputs import sketch
from cord_ros.inputs.attachments import LogId
from cord_ros.inputs.entries import ENTRY
from cord_ros.store.log_store import REPLACED, LogStore
from cord_ros.support.arrays import table


class Sketches:
    def __init__(self, robot: int, store: LogStore) -> None:
        self._robot, self._store = robot, store

    def welcome(self, log: LogId) -> bool:
        """A robot that has lost its own logs needs them back as they were."""
        others = self._store.attachments.logs, self._store.corrections.logs
        return log[0] != self._robot and not any(log in logs for logs in others)

    def take(self, log: LogId, first: int, end: int, data: bytes) -> bool:
        """Of the pages from `first` up to `end`. False, with nothing changed, if it is damaged."""
        try:
            drawn = sketch.decode(data, log[0])
        except ValueError:
            return False
        return self._store.read_sketch(log, drawn, first, end)

    def draw(self, log: LogId, first: int, room: int) -> tuple[int, bytes]:
        """Of as many pages from `first` on as fit. Also returns where they end."""
        store = self._store
        if (source := store.sources.get(log)) is None:
            return first, b""
        rows = store.rows()
        rows = rows[(rows["log"] == source.number) & (rows["page"] >= first)]
        rows = rows[(rows["kind"] != REPLACED) & ~OBSERVED[rows["kind"]]]  # those are too many
        rows = rows[np.argsort(rows["page"], kind="stable")[: sketch.MOST_ENTRIES + 1]]
        ends, count = np.append(rows["page"], source.reach), min(len(rows), sketch.MOST_ENTRIES)
        entries = table(
            ENTRY,
            **{name: rows[name] for name in ("kind", "trajectory_id", "tag", "pose")},
            **{f"{end}_robot": robot_of(rows[end]) for end in ("src", "dst")},
            **{end: index_of(rows[end]) for end in ("src", "dst")},
        )
        information = store.information(rows)
        while True:
            count = int(ends.searchsorted(ends[count]))  # whole pages
            data = sketch.encode(entries[:count], information[:count], ends[:count])
            if len(data) <= room or not count:
                return int(ends[count]), data
            count = count * room // len(data)
