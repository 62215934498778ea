"""Reading PyFG files, which hold ranges and sightings beside the poses' edges.

Their noise is a covariance, and their vertices are the truth, from which no run starts.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_INDEX, NO_STAMP, is_landmark, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.landmarks import key_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats import text
from cord_ros.formats.faults import warn_of_fault
from cord_ros.formats.graphs.landmarks import named_landmarks
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.geometry import se3
from cord_ros.inputs.screening import MAX_DISTANCE
from cord_ros.support.arrays import Floats, Ints

_POSE, _LANDMARK = re.compile(r"([A-KM-Za-z])([0-9]{1,10})"), re.compile(r"L[A-Z]?[0-9]{1,10}")
_NAMED = re.compile(r"^[ \t]*(VERTEX|EDGE)_\S+[ \t]+(\S+[ \t]+)?[A-Z]{1,2}[0-9]+[ \t]", re.I | re.M)
_NANOSECONDS = 10**12  # a stamp from here on is no number of seconds


class _Layout(NamedTuple):
    width: int  # of the value
    axes: Sequence[int]  # of its covariance, among x, y, z and the turns about them
    kind: Kind


_SE2, _SE3 = _Layout(3, (0, 1, 5), Kind.CLOSURE), _Layout(7, range(6), Kind.CLOSURE)
_XY, _XYZ = _Layout(2, (0, 1), Kind.SIGHTING), _Layout(3, range(3), Kind.SIGHTING)
_VERTICES = {"VERTEX_SE2": _SE2, "VERTEX_SE3:QUAT": _SE3, "VERTEX_XY": _XY, "VERTEX_XYZ": _XYZ}
_EDGES = {
    **{"EDGE_SE2": _SE2, "EDGE_SE3:QUAT": _SE3, "EDGE_SE2_XY": _XY, "EDGE_SE3_XYZ": _XYZ},
    "EDGE_RANGE": _Layout(1, (0,), Kind.RANGE),
}
_PRIORS = {
    f"{tag}:PRIOR": layout._replace(
        kind=Kind.POSE_PRIOR if layout.kind == Kind.CLOSURE else Kind.POSITION_PRIOR
    )
    for tag, layout in _VERTICES.items()
}
_LAYOUTS = _VERTICES | _EDGES | _PRIORS


class _Record(NamedTuple):
    line: int
    stamp: str
    names: list[str]
    values: list[float]


def is_pyfg(lines: Sequence[str]) -> bool:
    """Its tags are g2o's, but it has names where those have numbers."""
    records = (line for line in lines if line.strip() and not line.lstrip().startswith("#"))
    first = [line for _, line in zip(range(20), records)]
    return 2 * len(_NAMED.findall("\n".join(first))) > len(first)


def parse(path: Path, lines: Sequence[str]) -> PoseGraph:
    """A damaged line is named and left out."""
    found = _records(path, lines)
    names = {name for records in found.values() for record in records for name in record.names}
    poses = {name: match for name in names if (match := _POSE.fullmatch(name))}
    if not poses:
        raise CordError(f"{path} holds no poses")
    letters = sorted({match[1] for match in poses.values()})
    key = {name: letters.index(match[1]) << 32 | int(match[2]) for name, match in poses.items()}
    keys = np.unique(list(key.values()))
    key |= {name: key_of(name) for name in names - poses.keys()}

    tags = [tag for tag in found if tag not in _VERTICES]
    flat = not any("SE3" in tag or "XYZ" in tag for tag in found)
    factors = Factors.concatenate([_factors(path, tag, found[tag], key, flat) for tag in tags])
    factors = factors[np.argsort([r.line for tag in tags for r in found[tag]], kind="stable")]
    src, dst = np.searchsorted(keys, [factors.src, factors.dst])
    whole, fixed = factors.kind == Kind.CLOSURE, is_landmark(factors.dst)
    follows = (np.abs(src - dst) == 1) & (robot_of(factors.src) == robot_of(factors.dst))
    factors.kind[whole & follows], factors.kind[whole & fixed] = Kind.ODOMETRY, Kind.TAG

    vertices = [(t, r) for t in _VERTICES for r in found.get(t, []) if r.names[0] in poses]
    rows = np.searchsorted(keys, [key[record.names[0]] for _, record in vertices])
    truth, stamps = np.full((len(keys), 4, 4), np.nan), np.full(len(keys), NO_STAMP)
    for tag in {tag for tag, _ in vertices}:
        own = [k for k, vertex in enumerate(vertices) if vertex[0] == tag]
        truth[rows[own]] = _poses(_VERTICES[tag], np.array([vertices[k][1].values for k in own]))
    stamps[rows] = _stamps([record.stamp for _, record in vertices])
    for robot in range(len(letters)):
        own = robot_of(keys) == robot
        stamps[own] = _increasing(stamps[own])
    observed = factors.is_observed | fixed
    return PoseGraph(
        keys,
        symbols_of(keys),
        factors[~observed],
        truth=truth if len(rows) and np.ptp(truth[rows, :3, 3], axis=0).any() else None,
        stamps=stamps if (stamps != NO_STAMP).any() else None,
        observations=factors[observed],
        landmarks=named_landmarks(path, names - poses.keys(), factors.dst),
    )


def _records(path: Path, lines: Sequence[str]) -> dict[str, list[_Record]]:
    found: dict[str, list[_Record]] = {}
    damaged: list[str] = []
    unused: Counter[str] = Counter()
    for number, line in enumerate(lines, 1):
        if not (tokens := line.partition("#")[0].split()):
            continue
        try:
            if (tag := tokens[0].upper()) in _LAYOUTS:
                record = _record(number, tag, tokens[1:])
                found.setdefault(tag, []).append(record)
            elif re.fullmatch(r"(EDGE|VERTEX)_[A-Z0-9_:]{1,32}", tag):
                unused[tag] += 1
            else:
                raise ValueError(f"expected a PyFG record, but found {text.quoted(line.strip())}")
        except ValueError as error:
            damaged.append(f"line {number}: {error}")
    used = {r.line: lines[r.line - 1].partition("#")[0] for rows in found.values() for r in rows}
    text.refuse_thousands(path, used, ".")
    if len(damaged) > len(used):
        raise CordError(f"{path}, {damaged[0]}")
    if damaged:
        more = f"; and {len(damaged) - 3} more" * (len(damaged) > 3)
        sentence = f"{len(damaged)} damaged lines are left out: {'; '.join(damaged[:3])}{more}"
        warn_of_fault(path, "line damaged", len(damaged), sentence)
    if unused:
        counts = ", ".join(f"{count} {tag}" for tag, count in unused.most_common(16))
        warn_of_fault(path, "record not used", unused.total(), f"records are not used: {counts}")
    return found


def _record(line: int, tag: str, tokens: list[str]) -> _Record:
    layout, is_vertex = _LAYOUTS[tag], tag in _VERTICES
    dated, ends = not (is_vertex and layout.kind == Kind.SIGHTING), 1 + (tag in _EDGES)
    cells = 0 if is_vertex else len(layout.axes) * (len(layout.axes) + 1) // 2
    if len(tokens) != (count := dated + ends + layout.width + cells):
        raise ValueError(f"{tag} takes {count} values, but has {len(tokens)}")
    names, values = tokens[dated : dated + ends], text.numbers(tokens[dated + ends :])
    text.numbers(tokens[:dated])
    for name in names:
        match = _POSE.fullmatch(name)
        if not (int(match[2]) <= MAX_INDEX if match else _LANDMARK.fullmatch(name)):
            raise ValueError(f"{text.quoted(name)} is no name such as A12 or L3")
    if layout.kind == Kind.RANGE:
        names.sort(key=lambda name: name[0] == "L")
        if min(values) < 0:
            raise ValueError("the range or its variance is negative")
    if ends == 2 and (names[0][0] == "L" or names[0] == names[1]):
        raise ValueError(f"{tag} must lead from a pose to another, or to a landmark")
    if max(map(abs, values[: layout.width])) >= MAX_DISTANCE:
        raise ValueError(f"a value is over the limit of {MAX_DISTANCE:g} m")
    if layout.width == 7 and not any(values[3:7]):
        raise ValueError("the quaternion is zero")
    return _Record(line, tokens[0] if dated else "0", names, values)


def _poses(layout: _Layout, values: Floats) -> Floats:
    if layout.kind in (Kind.CLOSURE, Kind.POSE_PRIOR):
        return (se3.from_xy_yaw if layout.width == 3 else se3.from_xyz_quaternion)(values)
    poses = se3.identity(len(values))
    poses[:, : layout.width, 3] = values * (layout.kind != Kind.RANGE)
    return poses


def _factors(
    path: Path, tag: str, records: list[_Record], key: dict[str, int], flat: bool
) -> Factors:
    layout, values = _LAYOUTS[tag], np.array([record.values for record in records])
    src, dst = ([key[record.names[end]] for record in records] for end in (0, -1))
    if layout.kind == Kind.RANGE:
        information = noise.of_ranges(values[:, 1], flat)
        none = se3.identity(len(values))
        return Factors.of(Kind.RANGE, src, dst, none, information, distance=values[:, 0])
    covariance, axes = np.zeros((len(values), 6, 6)), np.array(layout.axes)
    rows, columns = (axes[part] for part in np.triu_indices(len(axes)))
    covariance[:, rows, columns] = covariance[:, columns, rows] = values[:, layout.width :]
    if tag == "VERTEX_XY:PRIOR":  # it lies in the plane
        covariance[:, 2, 2] = covariance[:, 0, 0]
    information, repaired = noise.information_from_covariance(covariance)
    if repaired.any():
        warn_of_fault(path, "covariance repaired", repaired.sum())
    return Factors.of(layout.kind, src, dst, _poses(layout, values[:, : layout.width]), information)


def _increasing(stamps: Ints) -> Ints:
    """A few may repeat, and are set a nanosecond apart. Others that do not rise are no times."""
    steps, count = np.diff(stamps, prepend=NO_STAMP), np.arange(len(stamps))
    if stamps[0] == NO_STAMP or (steps < 0).any() or 2 * (steps == 0).sum() >= len(stamps):
        return np.full(len(stamps), NO_STAMP)
    return np.maximum.accumulate(stamps - count) + count


def _stamps(tokens: list[str]) -> list[int]:
    """Nanoseconds, whether the file has those or seconds. Never through a float."""
    values = [Decimal(token.replace(",", ".")) for token in tokens]
    unit = 1 if max(values, default=0) >= _NANOSECONDS else 10**9
    return [int(v * unit) if 0 <= v * unit < 2**63 else NO_STAMP for v in values]
