"""Reading g2o files, and those of other programs that have one tagged record a line."""

from __future__ import annotations

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cord_ros.factors.kinds import Kind
from cord_ros.formats import text
from cord_ros.formats.faults import warn_of_fault
from cord_ros.formats.graphs.g2o_layouts import LAYOUTS, OFFSETS, POINTS
from cord_ros.formats.graphs.g2o_noise import information_of
from cord_ros.formats.graphs.records import Edges, Records
from cord_ros.frontends.mounts import between_bases
from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats, Ints, locate

_OTHER_RECORD = re.compile(r"[A-Z][A-Z0-9_:]{0,63} [-+.]?[0-9]|SOLVE$")


@dataclass
class _Rows:
    """The lines of one tag."""

    lines: list[int] = field(default_factory=list)
    ids: list[int] = field(default_factory=list)
    values: array[float] = field(default_factory=lambda: array("d"))

    def add(self, line: int, tag: str, tokens: list[str]) -> None:
        layout = LAYOUTS[tag]
        named = layout.ends + layout.offsets
        least = named + layout.unused + layout.width
        most = least + len(layout.cells)
        if len(tokens) not in (least, most):
            without = f" ({least} without information)" if layout.cells else ""
            raise ValueError(f"{tag} takes {most} values{without}, but has {len(tokens)}")
        ids = [text.whole(token, "an id") for token in tokens[:named]]
        values = text.numbers(tokens[named:])[layout.unused :]
        if layout.width == 7 and not any(values[3:7]):
            raise ValueError("the quaternion is zero")
        self.ids += ids
        self.values.extend(values + [0.0] * (most - len(tokens)))
        self.lines.append(line)

    def unpack(self, tag: str) -> tuple[Ints, Floats, Floats]:
        """Ids (n, ends and offsets), poses, and the values after them."""
        layout, count = LAYOUTS[tag], len(self.lines)
        values = np.array(self.values).reshape(count, -1)
        ids = np.array(self.ids, np.uint64).reshape(count, -1)
        return ids, layout.to_poses(values[:, : layout.width]), values[:, layout.width :]


def parse(path: Path, lines: Sequence[str]) -> Records:
    found: dict[str, _Rows] = defaultdict(_Rows)
    unused: Counter[str] = Counter()
    damaged = ""
    for number, line in enumerate(lines, 1):
        tokens = line.partition("#")[0].split()
        if not tokens or tokens[0].startswith(("%", "//")):
            continue
        tag = tokens[0].upper()
        if tag in LAYOUTS:
            try:
                found[tag].add(number, tag, tokens[1:])
            except ValueError as error:
                if LAYOUTS[tag].kind != Kind.SIGHTING and tag != "EDGE_PRIOR_XY":
                    raise text.DamagedLine(path, number, error) from None
                unused[f"damaged {tag}"] += 1  # the graph of poses is sound without it
                damaged = damaged or f"; the first that is damaged is line {number}: {error}"
        elif tag in POINTS:
            continue
        elif _OTHER_RECORD.match(" ".join([tag, *tokens[1:2]])):
            unused[tag] += 1
        else:
            cause = f"expected a g2o or TORO record, but found {text.quoted(line.strip())}"
            raise text.DamagedLine(path, number, cause)
    found = {tag: rows for tag, rows in found.items() if rows.lines}
    used = (number for rows in found.values() for number in rows.lines)
    text.refuse_thousands(path, {n: lines[n - 1].partition("#")[0] for n in used}, ".")
    records = _records(path, found, unused)
    if unused := +unused:
        counts = ", ".join(f"{count} {tag}" for tag, count in unused.most_common(16))
        sentence = f"{unused.total()} records are not used: {counts}{damaged}"
        warn_of_fault(path, "record not used", unused.total(), sentence)
    return records


def _records(path: Path, found: dict[str, _Rows], unused: Counter[str]) -> Records:
    offsets = _poses(found, list(OFFSETS))
    vertices = _poses(found, [t for t in found if not LAYOUTS[t].cells and t not in OFFSETS])
    parts = {t: _edges(path, t, rows, offsets) for t, rows in found.items() if LAYOUTS[t].cells}
    seen = [parts.pop(tag) for tag in list(parts) if LAYOUTS[tag].kind == Kind.SIGHTING]
    links = [edges for tag, edges in parts.items() if LAYOUTS[tag].ends == 2]
    landmarks = Edges.concatenate(seen).dst
    poses = Records(Edges.concatenate(links), *vertices).ids
    for tag in (tag for tag in parts if LAYOUTS[tag].kind == Kind.POSITION_PRIOR):
        of_pose = np.isin(parts[tag].dst, poses) & (tag != "EDGE_PRIOR_XY")
        of_landmark = ~of_pose & np.isin(parts[tag].dst, landmarks)
        seen.append(parts[tag][of_landmark])
        parts[tag], unused[tag] = parts[tag][of_pose], int((~of_pose & ~of_landmark).sum())
    edges, sightings = map(Edges.concatenate, (list(parts.values()), seen))
    return Records(edges[np.argsort(edges.line)], *vertices, sightings[np.argsort(sightings.line)])


def _poses(found: dict[str, _Rows], tags: list[str]) -> tuple[Ints, Floats]:
    ids, poses = [np.empty(0, np.uint64)], [se3.identity(0)]
    for named, declared, _ in (found[tag].unpack(tag) for tag in tags if tag in found):
        ids.append(named[:, 0])
        poses.append(declared)
    return np.concatenate(ids), np.concatenate(poses)


def _edges(path: Path, tag: str, rows: _Rows, offsets: tuple[Ints, Floats]) -> Edges:
    layout, lines = LAYOUTS[tag], np.array(rows.lines)
    ids, measurement, values = rows.unpack(tag)
    information = information_of(path, tag, values, measurement)
    if layout.offsets and layout.kind == Kind.SIGHTING:  # some writers declare none, and mean none
        declared = dict(zip(offsets[0].tolist(), offsets[1]))
        measurement = (
            np.array([declared.get(n, np.eye(4)) for n in ids[:, 2].tolist()]) @ measurement
        )
    elif layout.offsets:  # measured between sensors
        order = np.argsort(offsets[0])
        places, known = locate(offsets[0][order], ids[:, layout.ends :].ravel())
        if not known.all():
            line = lines[np.argmin(known) // layout.offsets]
            raise text.DamagedLine(path, line, f"no {' or '.join(OFFSETS)} declares its offset")
        mounts = offsets[1][order[places]].reshape(len(ids), -1, 4, 4)
        src_mount = mounts[:, 0] if layout.ends == 2 else np.eye(4)
        measurement, information = between_bases(measurement, information, src_mount, mounts[:, -1])
    kind = np.full(len(ids), layout.kind)
    return Edges(ids[:, 0], ids[:, layout.ends - 1], measurement, information, kind, lines)
