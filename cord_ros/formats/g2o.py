"""Reading g2o and TORO files."""

from __future__ import annotations

import logging
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cord_ros.arrays import Floats, Ints
from cord_ros.formats import text
from cord_ros.formats.records import Edges, Records
from cord_ros.geometry import se3, so3

log = logging.getLogger(__name__)

Cells = Sequence[tuple[int, int]]


def _upper_triangle(axes: Sequence[int]) -> Cells:
    return [(a, b) for i, a in enumerate(axes) for b in axes[i:]]


# Where each of a record's information values goes in a rotation-first matrix.
CELLS_3D = _upper_triangle([3, 4, 5, 0, 1, 2])
CELLS_2D = _upper_triangle([3, 4, 2])
_CELLS_TORO_2D = [(3, 3), (3, 4), (4, 4), (2, 2), (3, 2), (4, 2)]


def _from_roll_pitch_yaw(values: Floats) -> Floats:
    roll, pitch, yaw = (so3.exp(values[:, 3:] * axis) for axis in np.eye(3))
    return se3.pose(yaw @ pitch @ roll, values[:, :3])


@dataclass(frozen=True)
class _Layout:
    ends: int
    width: int  # of the pose
    to_poses: Callable[[Floats], Floats]
    cells: Cells = ()


_LAYOUTS = {
    "VERTEX_SE3:QUAT": _Layout(1, 7, se3.from_xyz_quaternion),
    "EDGE_SE3:QUAT": _Layout(2, 7, se3.from_xyz_quaternion, CELLS_3D),
    "VERTEX3": _Layout(1, 6, _from_roll_pitch_yaw),
    "EDGE3": _Layout(2, 6, _from_roll_pitch_yaw, CELLS_3D),
    "EDGE_SE2": _Layout(2, 3, se3.from_xy_yaw, CELLS_2D),
    **dict.fromkeys(("VERTEX_SE2", "VERTEX2", "VERTEX"), _Layout(1, 3, se3.from_xy_yaw)),
    **dict.fromkeys(("EDGE2", "EDGE"), _Layout(2, 3, se3.from_xy_yaw, _CELLS_TORO_2D)),
}
_OTHER_RECORD = re.compile(r"[A-Z][A-Z0-9_:]{0,63} [-+.]?[0-9]")


@dataclass
class _Rows:
    """The lines of one tag."""

    lines: list[int] = field(default_factory=list)
    ids: list[int] = field(default_factory=list)
    values: array[float] = field(default_factory=lambda: array("d"))

    def add(self, line: int, tag: str, tokens: list[str]) -> None:
        layout = _LAYOUTS[tag]
        least = layout.ends + layout.width
        most = least + len(layout.cells)
        if len(tokens) not in (least, most):
            without = f" ({least} without information)" if layout.cells else ""
            raise ValueError(f"{tag} takes {most} values{without}, but has {len(tokens)}")
        self.ids += [text.whole(token, "an id") for token in tokens[: layout.ends]]
        values = text.numbers(tokens[layout.ends :])
        if layout.width == 7 and not any(values[3:7]):
            raise ValueError("the quaternion is zero")
        self.values.extend(values + [0.0] * (most - len(tokens)))
        self.lines.append(line)

    def unpack(self, layout: _Layout) -> tuple[Ints, Floats, Floats]:
        """Ids (n, ends), poses and information."""
        values = np.array(self.values).reshape(len(self.lines), -1)
        information = np.zeros((len(values), 6, 6))
        for (a, b), column in zip(layout.cells, values[:, layout.width :].T):
            information[:, a, b] = information[:, b, a] = column
        ids = np.array(self.ids, np.uint64).reshape(-1, layout.ends)
        return ids, layout.to_poses(values[:, : layout.width]), information


def parse(path: Path, lines: Sequence[str]) -> Records:
    found: dict[str, _Rows] = defaultdict(_Rows)
    unused: Counter[str] = Counter()
    for number, line in enumerate(lines, 1):
        tokens = line.partition("#")[0].split()
        if not tokens or tokens[0].startswith(("%", "//")):
            continue
        tag = tokens[0].upper()
        if tag in _LAYOUTS:
            try:
                found[tag].add(number, tag, tokens[1:])
            except ValueError as error:
                raise text.DamagedLine(path, number, error) from None
        elif _OTHER_RECORD.match(" ".join([tag, *tokens[1:2]])):
            unused[tag] += 1
        else:
            cause = f"expected a g2o or TORO record, but found {text.quoted(line.strip())}"
            raise text.DamagedLine(path, number, cause)
    used = (number for rows in found.values() for number in rows.lines)
    text.refuse_thousands(path, {n: lines[n - 1].partition("#")[0] for n in used})
    if unused:
        counts = ", ".join(f"{count} {tag}" for tag, count in unused.most_common(8))
        log.warning("%s: %d records are not used: %s", path, unused.total(), counts)
    return _records(found)


def _records(found: dict[str, _Rows]) -> Records:
    parts, vertex_ids, vertex_poses = [], [np.empty(0, np.uint64)], [se3.identity(0)]
    for tag, rows in found.items():
        ids, poses, information = rows.unpack(_LAYOUTS[tag])
        if _LAYOUTS[tag].ends == 1:
            vertex_ids.append(ids[:, 0])
            vertex_poses.append(poses)
        else:
            trusted, lines = np.zeros(len(ids), bool), np.array(rows.lines)
            parts.append(Edges(ids[:, 0], ids[:, 1], poses, information, trusted, lines))
    edges = Edges.concatenate(parts)
    return Records(
        edges[np.argsort(edges.line)], np.concatenate(vertex_ids), np.concatenate(vertex_poses)
    )
