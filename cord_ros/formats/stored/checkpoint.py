"""A robot's state on disk: one SQLite file, written in transactions.

Measurements are appended as they come. The estimate is rewritten less often, as the
measurements alone can give it back.
"""

from __future__ import annotations

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from cord_ros.agent.memory import ESTIMATE, FACTS, LOGS, Memory
from cord_ros.errors import CordError
from cord_ros.formats.stored import state_v1
from cord_ros.robot import Robot
from cord_ros.support.arrays import Records

FORMAT_VERSION = 3
_APPLICATION_ID = 0x434F5244  # "CORD"
_POSES_A_FLUSH = 500  # a larger estimate is written that much less often
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE tables (
    name TEXT NOT NULL, first INTEGER NOT NULL, rows BLOB NOT NULL, PRIMARY KEY (name, first)
);
COMMIT;
"""


class StateStore:
    """Every error is a CordError that names the file, and leaves what was stored as it was."""

    def __init__(self, directory: Path, robot: int) -> None:
        self.path = Path(directory) / f"robot_{robot}.sqlite3"
        self.archived: Path | None = None  # where the state was last set aside
        self._partings, self._copied = 0, False
        self._lengths = dict.fromkeys(LOGS, 0)
        self._facts: dict[str, bytes] = {}
        self._revision: int | None = None
        self._skipped = 0
        self._outdated = False
        with self._explained("open"):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.path, timeout=0, check_same_thread=False)
            try:
                self._stored = self._load()
            except Exception:
                self._db.close()
                raise

    def _load(self) -> Memory | None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")  # held until closed: one node a file
        db.executescript("BEGIN EXCLUSIVE; COMMIT; PRAGMA synchronous = FULL")
        identity = [
            db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version")
        ]
        if identity == [0, 0] and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.executescript(_SCHEMA)
            return None
        if identity[0] != _APPLICATION_ID:
            raise ValueError("it is not a cord_ros state file")
        if identity[1] > FORMAT_VERSION:
            raise CordError(
                f"{self.path} has format {identity[1]}, from a newer cord_ros: upgrade to open it"
            )
        if db.execute("PRAGMA quick_check").fetchone()[0] != "ok":
            raise ValueError("its pages are inconsistent")
        self._outdated = identity[1] < FORMAT_VERSION
        if not db.execute("SELECT 1 FROM tables").fetchone():
            return None
        if identity[1] == 1:
            memory = state_v1.migrated(self._read)
        else:  # format 2 only lacks the tables of the mission, and so is in the first
            logs, facts, estimate = (
                {name: self._read(name, layout) for name, layout in group.items()}
                for group in (LOGS, FACTS, ESTIMATE)
            )
            memory = Memory(logs, facts, estimate)
        self._lengths = {name: len(rows) for name, rows in memory.logs.items()}
        if len(memory.facts["mode"]) != 1:
            raise ValueError("a table is missing")
        return memory

    def _read(self, name: str, layout: np.dtype[Any]) -> Records:
        parts, length = [np.empty(0, layout)], 0
        for first, blob in self._db.execute(
            "SELECT first, rows FROM tables WHERE name = ? ORDER BY first", (name,)
        ):
            if first != length:
                raise ValueError(f"rows of {name} are missing")
            parts.append(np.frombuffer(zlib.decompress(blob), layout))  # zlib checks its own sum
            length += len(parts[-1])
        return np.concatenate(parts)

    def restore(self, robot: Robot) -> bool:
        """Give a new robot what the file held when it was opened. False if that was nothing."""
        stored, self._stored = self._stored, None
        robot.before_parting = partial(self._flush_if_possible, robot)
        if stored is not None:
            with self._explained("read"):
                robot.recall(stored)
        return stored is not None

    def _flush_if_possible(self, robot: Robot) -> None:
        with suppress(CordError):  # the next flush says why
            self.flush(robot)

    def flush(self, robot: Robot) -> None:
        """Store all that the robot has accepted. After a failure, the next call tries it again."""
        if self._stored is not None:
            raise CordError(f"{self.path} holds a state that has not been restored")
        memory = robot.remember(with_estimate=False)
        if parted := robot.partings != self._partings:
            self._archive()
            self._lengths, self._facts = dict.fromkeys(LOGS, 0), {}
        facts = {name: rows.tobytes() for name, rows in memory.facts.items()}
        rows = [
            (name, self._lengths[name], log[self._lengths[name] :].tobytes())
            for name, log in memory.logs.items()
            if len(log) > self._lengths[name]
        ]
        rows += [(name, 0, data) for name, data in facts.items() if data != self._facts.get(name)]
        # The estimate must never be older than a change in what the indices mean.
        rested = (
            self._skipped * _POSES_A_FLUSH >= len(memory.logs["factors"]) or facts != self._facts
        )
        with_estimate = rested and (robot.revision != self._revision or facts != self._facts)
        if with_estimate:
            rows += [
                (name, 0, table.tobytes()) for name, table in robot.remember().estimate.items()
            ]
        if rows:
            with self._explained("write"), self._db:
                packed = [(name, first, zlib.compress(data, 1)) for name, first, data in rows]
                if parted:  # in the same transaction, so the robot never loses what it keeps
                    self._db.execute("DELETE FROM tables")
                self._db.executemany("INSERT OR REPLACE INTO tables VALUES (?, ?, ?)", packed)
                if self._outdated:  # in the same transaction, so the file is whole in either format
                    unused = [(name,) for name in state_v1.TABLES]
                    self._db.executemany("DELETE FROM tables WHERE name = ?", unused)
                    self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self._outdated = False
        if parted:
            self._partings, self._copied = robot.partings, False
            with suppress(sqlite3.OperationalError):  # it needs room, and only saves some
                self._db.execute("VACUUM")
        self._lengths, self._facts = {name: len(log) for name, log in memory.logs.items()}, facts
        self._skipped += 1
        if with_estimate:
            self._revision, self._skipped = robot.revision, 1

    def _archive(self) -> None:
        """Copy the file to a new name, which it gets only once it is whole."""
        if self._copied:
            return
        names = (self.path.with_name(f"{self.path.stem}.{k}.sqlite3") for k in count(1))
        target = next(name for name in names if not name.exists())
        draft = self.path.with_suffix(".partial")
        with self._explained("set aside"):
            draft.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as copy:
                self._db.backup(copy)
            draft.rename(target)
        self.archived, self._copied = target, True

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.OperationalError) as error:
            cause = "another node is using it" if "locked" in str(error) else error
            raise CordError(f"cannot {action} {self.path}: {cause}") from error
        except (sqlite3.Error, zlib.error, ValueError, TypeError) as error:
            raise CordError(
                f"{self.path} is damaged ({error}) and was left untouched: "
                "move it away to start afresh"
            ) from error
