"""The entries of all the logs that a robot holds, its own among them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from cord_ros.factors.batch import Ends, Factors
from cord_ros.factors.keys import MAX_ROBOTS, NO_STAMP, is_landmark, make_keys, robot_of
from cord_ros.factors.kinds import KNOWN, OBSERVED, POINTED, RELATIVE, Kind
from cord_ros.factors.noise import make_definite
from cord_ros.geometry import se3, so3
from cord_ros.inputs import entries
from cord_ros.inputs.attachments import Attachments, LogId
from cord_ros.inputs.corrections import Corrections
from cord_ros.inputs.entries import ENTRY, News, Note, PageContents
from cord_ros.inputs.records import SPARE, from_triangles, names_of, tag_of
from cord_ros.inputs.sketch import Sketch
from cord_ros.store.forks import Forks
from cord_ros.store.sources import Source, Sources
from cord_ros.store.team_graph import robot_in, trajectory_of
from cord_ros.support.arrays import Bools, Floats, Growing, Ints, Records, table

ROW = np.dtype(
    [
        ("entry", "<i4"),  # its own number
        ("log", "<i4"),
        ("page", "<u4"),
        ("kind", "u1"),
        ("src", "<i8"),  # keys, by robot
        ("dst", "<i8"),
        ("trajectory_id", "<i8"),
        ("tag", "<i8"),
        ("noise", "<i8"),
        ("pose", "<f8", 6),
    ]
)
REPLACED = 255  # for the kind of a sketched entry whose page has come
_NOISE = np.dtype([("matrix", "<f8", (6, 6)), ("spare", "<f8", 4)])
_ABOUT_LOGS = [Note.VOID, Note.MET, Note.LATE, Note.SUCCEEDS, Note.YOUNGER]
_NO_TAGS = np.empty(0, np.uint32)


@dataclass(frozen=True)
class Packed(Ends):
    """Factors whose numbers stay in the store, at a tenth of the size."""

    entry: Ints


class LogStore:
    """`gone` has the logs that were set aside."""

    def __init__(self, robot: int, gone: Collection[LogId] = ()) -> None:
        self.sources, self.gone = Sources(), gone
        self.attachments = Attachments()  # whose logs are no sources, and no news
        self.corrections = Corrections()
        self.withdrawn = set(gone)  # and those that their robots have replaced
        self.requests: list[tuple[Source, Records]] = []  # for the robot to take
        self.begun: list[Source] = []  # likewise
        self.succeeded: list[int] = []  # likewise: robots that have begun a new trajectory
        self.successions = 0
        self.named: set[int] = set()  # robots that share a factor with this one
        self.awaited: dict[int, int] = {}  # by trajectory: the lowest missing pose that is named
        self.pages = 0
        self.revision = 0  # counts the pages that hold more than the next steps of a trajectory
        self.pressing = 0  # the last revision that was of more than observations
        self.reshaped = 0  # the last revision that was of more than closures
        self.requested = 0  # a digest of all requests
        self.sketched = self.replaced = 0  # entries of sketches: that stand, and that no longer do
        self._robot = robot
        self._rows, self._noise = Growing(ROW), Growing(_NOISE)
        self._matrices = 0
        self._furthest: dict[tuple[int, int], int] = {}  # index, by robot and trajectory id
        self._askers: dict[int, int] = {}  # the robot of each request, by its tag
        self._shared: list[bytes] = []
        self._rebindings: list[tuple[Source, Records]] = []  # notes that filing has yet to apply
        self._forks = Forks(self.sources)
        self._unfiled: list[tuple[Source, PageContents, int, int]] = []

    def read(self, log: LogId, page: bytes) -> bool:
        """Take in a log's next page. False, with nothing changed, if it is damaged."""
        if log in self.sources:
            return self._read_entries(self.sources[log], page)
        corrections, attachments = self.corrections, self.attachments
        if log not in attachments.logs and corrections.read(log, page):
            self._count(News.OTHER)
            return True
        if log in corrections.logs:
            return False
        return attachments.read(log, page) or (
            log not in attachments.logs and self._read_entries(Source(log, len(self.sources)), page)
        )

    def _read_entries(self, source: Source, page: bytes) -> bool:
        log = source.id
        try:
            contents = entries.decode(page, log[0], len(source.matrices), source.last)
            requests = None if contents.entries else entries.requests_on(page)
        except ValueError:
            return False
        if not self._open(source, np.frombuffer(contents.entries, ENTRY)):
            return False
        news = self._advance(source, contents)
        if requests is not None and len(requests):
            self.requests.append((source, requests))
            for tag in tag_of(requests["id"]).tolist():  # both ends may ask, in either order
                self._askers[tag] = min(self._askers.get(tag, log[0]), log[0])
            self.requested += sum(requests["id"].tolist())
            news = News.CLOSURES if OBSERVED[requests["kind"]].all() else News.OTHER
        if log[0] == self._robot:
            self.named |= contents.robots
        elif self._robot in contents.robots:
            self.named.add(log[0])
            self._shared.append(contents.entries)

        first, self._matrices = self._matrices, self._matrices + len(contents.noise) // (21 * 8)
        source.matrices.extend(range(first, self._matrices))
        self._unfiled.append((source, contents, len(source.matrices), source.pages))
        replacing, source.pages = source.pages < source.reach, source.pages + 1
        source.reach = max(source.reach, source.pages)
        routine = news == News.CLOSURES and Kind.CLOSURE not in contents.entries[:: ENTRY.itemsize]
        self._count(News.OTHER if replacing else news, routine and not replacing)
        return True

    def read_sketch(self, log: LogId, sketch: Sketch, first: int, end: int) -> bool:
        """Its entries from the page `first` on count until the pages themselves have come."""
        source = self.sources.get(log) or Source(log, len(self.sources))
        rows, noise, pages = (column[sketch.pages >= first] for column in sketch)
        if (pages >= end).any() or not self._open(source, rows):
            return False
        numbers = len(self.rows()) + np.arange(len(rows))
        self._heed(source, rows)
        self._append(rows, source.number, pages, self._matrices + np.arange(len(rows)), noise)
        self._matrices, self.sketched = self._matrices + len(rows), self.sketched + len(rows)
        source.reach, source.sketched = end, np.append(source.sketched, numbers)
        self._count(News.OTHER)
        return True

    def _open(self, source: Source, rows: Records) -> bool:
        """Whether a log is known, or begins with these entries."""
        if source.id not in self.sources:
            if not len(rows) or rows["kind"][0] != Note.BEGIN:
                return False
            source.begin(rows[0])
            self.sources[source.id] = source
            self.begun.append(source)
        return True

    def _advance(self, source: Source, contents: PageContents) -> int:
        """Follow a page's odometry and notes, and return how grave its news is."""
        news, trajectory = contents.news, (source.id[0], source.claimed)
        furthest = self._furthest.get(trajectory, -1)
        if source.last < min(contents.last, furthest):  # it may fill a gap in another log
            news = News.OTHER
        source.last, self._furthest[trajectory] = contents.last, max(contents.last, furthest)
        if news == News.OTHER:
            self._heed(source, np.frombuffer(contents.entries, ENTRY))
        if self._reaches_awaited(source):
            del self.awaited[trajectory_of(source.id[0], source.trajectory_id)]
            return News.OTHER
        return news

    def _count(self, news: int, routine: bool = False) -> None:
        self.pages += 1
        self.revision += news != News.STEPS
        self.pressing = self.pressing if routine or news == News.STEPS else self.revision
        self.reshaped = self.revision if news == News.OTHER else self.reshaped

    def _reaches_awaited(self, source: Source) -> bool:
        return source.last >= self.awaited.get(
            trajectory_of(source.id[0], source.trajectory_id), 2**32
        )

    @property
    def has_awaited(self) -> bool:
        return any(map(self._reaches_awaited, self.sources.valid()))

    def _heed(self, source: Source, rows: Records) -> None:
        robot, notes = source.id[0], rows[rows["kind"] >= Note.VOID]
        for note in notes[np.isin(notes["kind"], _ABOUT_LOGS)]:
            kind, trajectory_id, tag = (
                int(note[name]) for name in ("kind", "trajectory_id", "tag")
            )
            if kind == Note.VOID:
                self.sources.void[robot, tag] = trajectory_id, source
                self.withdrawn.add((robot, tag))
                self._rank_forks()
            elif kind == Note.MET:
                self._rebindings.append((source, note))
            elif kind == Note.LATE:
                source.late = True
            elif kind == Note.YOUNGER:
                source.elders.add((int(note["dst_robot"]), trajectory_id))
                self.successions += 1
            elif trajectory_id not in source.succeeds:
                self.succeeded += [robot] * (not source.succeeds)
                source.succeeds.add(trajectory_id)
                self.successions += 1

    def answers(self) -> Ints:
        """The tags of the factors with this robot that teammates logged since the last call."""
        if not self._shared:
            return _NO_TAGS
        rows, self._shared = np.frombuffer(b"".join(self._shared), ENTRY), []
        return rows["tag"][(rows["src_robot"] == self._robot) | (rows["dst_robot"] == self._robot)]

    def rows(self) -> Records:
        """Every entry, in the order read."""
        if self._unfiled:
            self._file(*zip(*self._unfiled))
            self._unfiled = []
        return self._rows.rows

    def _file(
        self,
        sources: Sequence[Source],
        pages: Sequence[PageContents],
        matrices: Sequence[int],
        numbers: Sequence[int],
    ) -> None:
        raw = np.frombuffer(b"".join(page.entries for page in pages), ENTRY)
        sizes = [len(page.entries) // ENTRY.itemsize for page in pages]
        logs = np.repeat([source.number for source in sources], sizes)
        noise = np.maximum(np.repeat(matrices, sizes) - 1 - raw["noise"], 0)
        for number, source in {s.number: s for s in sources}.items():
            if source.matrices:
                own = logs == number
                noise[own] = np.frombuffer(source.matrices, np.int64)[noise[own]]
            if len(source.sketched):
                self._replace(source)
        triangles = np.frombuffer(b"".join(page.noise for page in pages)).reshape(-1, 21)
        self._append(raw, logs, np.repeat(numbers, sizes), noise, triangles)

    def _replace(self, source: Source) -> None:
        rows = self._rows.rows
        count = int((rows["page"][source.sketched] < source.pages).sum())
        rows["kind"][source.sketched[:count]], source.sketched = REPLACED, source.sketched[count:]
        self.sketched, self.replaced = self.sketched - count, self.replaced + count

    def _append(
        self, raw: Records, logs: Ints | int, pages: Ints, noise: Ints, triangles: Floats
    ) -> None:
        src, dst = (make_keys(raw[f"{end}_robot"], raw[end]) for end in ("src", "dst"))
        rest = {name: raw[name] for name in ("kind", "trajectory_id", "tag", "pose")}
        entry = len(self._rows) + np.arange(len(raw))
        self._rows.append(
            table(ROW, entry=entry, log=logs, page=pages, noise=noise, src=src, dst=dst, **rest)
        )
        if len(triangles):
            matrices = make_definite(from_triangles(triangles))[0]
            self._noise.append(table(_NOISE, matrix=matrices, spare=triangles[:, SPARE]))
        self._rebind()
        self._forks.inspect(self._rows.rows, len(raw))
        self._rank_forks()

    def _rank_forks(self) -> None:
        if self._forks.rank():
            self._count(News.OTHER)

    def _rebind(self) -> None:
        rows = self._rows.rows
        for source, note in self._rebindings:
            own = np.flatnonzero((rows["log"] == source.number) & (rows["page"] >= note["src"]))
            ends, stated = (
                robot_of(rows["src"][own]) + robot_of(rows["dst"][own]),
                rows["trajectory_id"],
            )
            meant = (ends == source.id[0] + note["dst_robot"]) & (stated[own] == note["tag"])
            stated[own[meant & KNOWN[rows["kind"][own]]]] = note["trajectory_id"]
        self._rebindings = []

    def bindings(self) -> dict[int, int]:
        """By name: the teammate's log that each factor meant when this robot's id logged it."""
        own = [source.number for source in self.sources.values() if source.id[0] == self._robot]
        rows = between_robots(self.rows()[np.isin(self.rows()["log"], own)])
        names = names_of(rows["src"], rows["dst"], rows["tag"])
        return dict(zip(names.tolist(), rows["trajectory_id"].tolist()))

    def authors(self, packed: Packed) -> Ints:
        """The trajectory of the robot that was told of each, whoever then logged it."""
        rows, src, dst = self.rows(), robot_in(packed.src), robot_in(packed.dst)
        told = np.array([log[0] for log in self.sources], np.int64)[rows["log"][packed.entry]]
        for k in np.flatnonzero(src != dst).tolist() if self._askers else ():
            told[k] = self._askers.get(rows["tag"][packed.entry[k]], told[k])
        return robot_of(np.where(told == dst, packed.dst, packed.src))

    def barred(self, factors: Ends, names: Ints) -> Bools:
        """Whether users have shut out each of these factors, whose keys are by trajectory."""
        robots = robot_in(factors.src), robot_in(factors.dst)
        return self.corrections.barred(names, factors.kind, *robots)

    def information(self, rows: Records) -> Floats:
        """Zero for an entry that is no factor."""
        information, factors = np.zeros((len(rows), 6, 6)), KNOWN[rows["kind"]]
        information[factors] = self._noise.rows["matrix"][rows["noise"][factors]]
        return information

    def poses(self, entries: Ints) -> Floats:
        packed = self.rows()["pose"][entries]
        return se3.pose(so3.exp(packed[:, :3]), packed[:, 3:])

    def noise(self, entries: Ints) -> tuple[Floats, Ints]:
        """The distinct information matrices of some entries, and which is whose."""
        used, slot = np.unique(self.rows()["noise"][entries], return_inverse=True)
        return self._noise.rows["matrix"][used], slot

    def unpacked(self, packed: Packed) -> Factors:
        slots, noise = self.rows()["noise"][packed.entry], self._noise.rows
        information, spare = noise["matrix"][slots], noise["spare"][slots]
        spare[~POINTED[packed.kind]] = 0.0
        ends, stamps = (packed.kind, packed.src, packed.dst), np.full(len(packed), NO_STAMP)
        poses = self.poses(packed.entry)
        return Factors(*ends, poses, information, stamps, stamps, spare[:, :3], spare[:, 3])

    def logs_of(self, trajectories: Collection[int]) -> list[LogId]:
        """With those that they have replaced, and with their attachments."""
        named = {log: self.sources.trajectory_id_of(*log) for log in self.sources}
        named |= {item.log: item.trajectory_id for item in self.attachments.whole}
        return [
            log
            for log, trajectory_id in named.items()
            if trajectory_of(log[0], trajectory_id) in trajectories
        ]

    def prior_maps(self) -> list[int]:
        """The trajectory id of each."""
        return sorted({s.trajectory_id for s in self.sources.values() if s.id[0] >= MAX_ROBOTS})


def between_robots(rows: Records) -> Records:
    rows = rows[RELATIVE[rows["kind"]] & ~is_landmark(rows["dst"])]
    return rows[robot_of(rows["src"]) != robot_of(rows["dst"])]
