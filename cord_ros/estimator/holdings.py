"""The entries of all the logs that a robot holds, its own among them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from cord_ros.arrays import Floats, Growing, Ints, Records, table
from cord_ros.graph.factors import Kind
from cord_ros.graph.keys import make_keys
from cord_ros.inputs import entries
from cord_ros.inputs.entries import ENTRY, Note

LogId = tuple[int, int]
ROW = np.dtype(
    [
        ("log", "<i4"),
        ("kind", "u1"),
        ("src", "<i8"),  # keys, by robot
        ("dst", "<i8"),
        ("lineage", "<i8"),
        ("tag", "<i8"),
        ("noise", "<i8"),
        ("pose", "<f8", 6),
    ]
)
_NOISE = np.dtype([("triangle", "<f8", 21)])


@dataclass
class Source:
    """One log, and what its notes say."""

    id: LogId
    number: int
    lineage: int
    late: bool = False
    met: dict[int, int] = field(default_factory=dict)
    matrices: list[int] = field(default_factory=list)  # rows of the noise table
    last: int = -1  # the highest index of its odometry


class Holdings:
    def __init__(self, robot: int) -> None:
        self.sources: dict[LogId, Source] = {}
        self.void: dict[LogId, tuple[int, int]] = {}  # the lineage that each hands on, and to which
        self.requests: list[tuple[Source, Records]] = []  # for the robot to take
        self.begun: list[Source] = []  # likewise
        self.named: set[int] = set()  # robots that share a factor with this one
        self.awaited: dict[int, int] = {}  # by robot: the lowest missing pose that a factor names
        self.pages = 0
        self.revision = 0  # counts the pages that hold more than the next steps of a trajectory
        self.requested = 0  # a digest of all requests
        self._robot = robot
        self._rows, self._noise = Growing(ROW), Growing(_NOISE)
        self._unfiled: list[tuple[Source, Records, int]] = []

    def read(self, log: LogId, page: bytes) -> bool:
        """Take in a log's next page. False, with nothing changed, if it is damaged."""
        source = self.sources.get(log)
        try:
            contents = entries.decode(page, log[0], len(source.matrices) if source else 0)
        except ValueError:
            return False
        rows = contents.entries
        if source is None:
            if not len(rows) or rows["kind"][0] != Note.BEGIN:
                return False
            source = self.sources[log] = Source(log, len(self.sources), int(rows["lineage"][0]))
            self.begun.append(source)
        if len(contents.requests):
            self.requests.append((source, contents.requests))
            self.requested += sum(contents.requests["id"].tolist())
        if len(contents.noise):
            source.matrices += range(len(self._noise), len(self._noise) + len(contents.noise))
            self._noise.append(contents.noise.view(_NOISE)[:, 0])
        self._unfiled.append((source, rows, len(source.matrices)))
        self.pages += 1
        self.revision += self._scan(source, rows) or len(contents.requests) > 0
        return True

    def _scan(self, source: Source, rows: Records) -> bool:
        """Heed the notes. Returns whether the page could change the map."""
        author, matters = source.id[0], False
        for kind, _, a, b, src, dst, lineage, tag, _ in rows.tolist():
            if kind == Kind.ODOMETRY and a == b:
                matters |= min(src, dst) != source.last or abs(dst - src) != 1
                source.last = max(source.last, src, dst)
                continue
            matters = True
            if kind <= Kind.CLOSURE and a != b and self._robot in (a, b):
                self.named.add(a + b - self._robot)
            elif kind == Note.VOID:
                self.void[author, tag] = (lineage, source.lineage)
            elif kind == Note.MET:
                source.met.setdefault(b, lineage)
            elif kind == Note.LATE:
                source.late = True
        return matters or source.last >= self.awaited.get(author, 2**32)

    def rows(self) -> Records:
        """Every entry, in the order read."""
        if self._unfiled:
            raw = np.concatenate([rows.astype(ENTRY) for _, rows, _ in self._unfiled])
            noise = [
                source.matrices[max(count - 1 - back, 0)] if count else 0
                for source, rows, count in self._unfiled
                for back in rows["noise"].tolist()
            ]
            logs = np.repeat(*zip(*((s.number, len(rows)) for s, rows, _ in self._unfiled)))
            self._rows.append(
                table(
                    ROW,
                    log=logs,
                    noise=noise,
                    src=make_keys(raw["src_robot"], raw["src"]),
                    dst=make_keys(raw["dst_robot"], raw["dst"]),
                    **{name: raw[name] for name in ("kind", "lineage", "tag", "pose")},
                )
            )
            self._unfiled = []
        return self._rows.rows

    def triangles(self, noise: Ints) -> Floats:
        return self._noise.rows["triangle"][noise]

    def valid(self) -> list[Source]:
        return [source for log, source in self.sources.items() if log not in self.void]
