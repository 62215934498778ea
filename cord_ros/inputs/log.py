"""Writes a robot's own log: what it has measured since it started, for all the team to hold."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.keys import MAX_INDEX, index_of, robot_of
from cord_ros.factors.kinds import OBSERVED, Kind
from cord_ros.geometry import se3, so3
from cord_ros.inputs import entries
from cord_ros.inputs.entries import ENTRY, Note
from cord_ros.inputs.records import DIAGONAL, tag_of
from cord_ros.support.arrays import Bools, Floats, Ints, Records, table

_NEGLIGIBLE = 1e-4  # sigmas of rounding
_FINE = 1e-4  # metres of rounding, where no sigma is stated
_REMEMBERED = 60_000  # matrices


def _six(poses: Floats) -> Floats:
    return np.hstack([so3.log(poses[:, :3, :3]), poses[:, :3, 3]])


class Log:
    """With `exact`, nothing is rounded. Else single precision serves wherever it does no harm."""

    def __init__(
        self,
        robot: int,
        serial: int,
        trajectory_id: int,
        exact: bool,
        birthmark: int = 0,
        inherited: int = 0,
    ) -> None:
        self.id = robot, serial
        self._robot, self._exact = robot, exact
        self._pages: list[bytes] = []
        self._urgent = False
        self.gathered: list[tuple[Records, Ints]] = []  # factors that are on no page yet
        self._matrices: dict[tuple[bool, bytes], int] = {}
        self._count = self._taken = 0
        self.note(
            Note.BEGIN, trajectory_id=trajectory_id, tag=birthmark, dst=min(inherited, MAX_INDEX)
        )

    @property
    def pages(self) -> int:
        return self._taken + len(self._pages)

    @property
    def unsent(self) -> bool:
        return bool(self.gathered or self._pages)

    def take(self, gathering: bool = False) -> tuple[list[bytes], bool]:
        """The pages written since the last call, and whether they are more than routine.

        While `gathering`, routine factors wait, so that they fill fewer pages.
        """
        if not (gathering and all(_routine(records).all() for records, _ in self.gathered)):
            self._flush()
        self._taken = self.pages
        taken, self._pages, self._urgent = (self._pages, self._urgent), [], False
        return taken

    def note(self, kind: Note, **fields: int) -> None:
        self._flush()
        ends = {"src_robot": self._robot, "dst_robot": self._robot}
        self._write(table(ENTRY, kind=[kind], **ends | fields), None, True)

    def declare(self, kind: Note, indices: Ints, poses: Floats) -> None:
        self._flush()
        own = self._robot
        rows = table(ENTRY, dst=indices, kind=kind, src_robot=own, dst_robot=own, pose=_six(poses))
        self._write(rows, None, kind != Note.ORIGIN and _rounding(rows).max() < _FINE)

    def add(self, records: Records, serials: Ints) -> None:
        """Factors with an index at both ends, and the log of the other robot of each."""
        self.gathered.append((records, serials))

    def _flush(self) -> None:
        if not self.gathered:
            return
        (records, serials), self.gathered = map(np.concatenate, zip(*self.gathered)), []
        src, dst = records["src"], records["dst"]
        rows = table(
            ENTRY,
            kind=records["kind"],
            src_robot=robot_of(src),
            dst_robot=robot_of(dst),
            src=index_of(src),
            dst=index_of(dst),
            trajectory_id=serials,
            tag=tag_of(records["id"]),
            pose=_six(se3.from_xyz_quaternion(records["pose"])),
        )
        noise = records["information"]
        single: Bools = (_rounding(rows) ** 2 * noise[:, DIAGONAL]).sum(axis=1) < _NEGLIGIBLE**2
        for precision in (True, False):
            if (chosen := single == precision).any():
                self._write(rows[chosen], noise[chosen], precision)

    def request(self, records: Records) -> None:
        self._pages += entries.encode_requests(records)
        self._urgent |= not OBSERVED[records["kind"]].all()

    def _write(self, rows: Records, noise: Floats | None, single: bool) -> None:
        single &= not self._exact
        self._urgent |= not _routine(rows).all()
        places, new = np.zeros(len(rows), np.int64), np.zeros(len(rows), bool)
        if noise is None:
            noise = np.zeros((len(rows), 21))
        else:
            self._place(noise, single, places, new)
        room, entry, matrix = entries.room_for(single, noise[new])
        sizes, start = np.cumsum(entry + matrix * new), 0
        while start < len(rows):
            end = int(np.searchsorted(sizes, room + (sizes[start - 1] if start else 0), "right"))
            self._count += int(new[start:end].sum())
            page = rows[start:end]
            page["noise"] = np.maximum(self._count - 1 - places[start:end], 0) % 2**16
            self._pages.append(entries.encode(page, noise[start:end][new[start:end]], single))
            start = end

    def _place(self, noise: Floats, single: bool, places: Ints, new: Bools) -> None:
        """Give each matrix its place in the log, and mark those that have to be written."""
        count = self._count
        for k, matrix in enumerate(noise):
            name = (single, matrix.tobytes())
            if name not in self._matrices:
                if count % _REMEMBERED == 0:
                    self._matrices.clear()
                self._matrices[name], new[k], count = count, True, count + 1
            places[k] = self._matrices[name]


def _routine(rows: Records) -> Bools:
    return (rows["kind"] == Kind.ODOMETRY) | OBSERVED[rows["kind"]]


def _rounding(rows: Records) -> Floats:
    return np.abs(rows["pose"] - rows["pose"].astype(np.float32))
