"""Reading dpgo's measurements.csv."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cord_ros.factors.keys import MAX_INDEX, MAX_ROBOTS, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.formats import text
from cord_ros.formats.graphs.records import UNSTATED, Edges, Records
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.geometry import se3

_ENDS = {
    "robot_src": MAX_ROBOTS,
    "pose_src": MAX_INDEX + 1,
    "robot_dst": MAX_ROBOTS,
    "pose_dst": MAX_INDEX + 1,
}
_VALUES = ("tx", "ty", "tz", "qx", "qy", "qz", "qw", "kappa", "tau")
_TRUSTED = "is_known_inlier"
_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}
_TITLE_LINES = 20
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/[AV]$)")  # but not a spreadsheet's #REF! or #N/A
_DECIMAL_MARKS = {",": ".", ";": ","}  # that spreadsheets pair with each delimiter


def header_line(lines: Sequence[str]) -> int | None:
    """Which of the first lines names dpgo's columns, counting from 0."""
    for number, line in enumerate(lines[:_TITLE_LINES]):
        if "robot_src" in _name(line) and not line.lstrip().startswith(("VERTEX", "EDGE")):
            return number
    return None


def _name(cell: str) -> str:
    return cell.strip("#\"' \t\u00a0").lower().replace(" ", "_")


def parse(path: Path, lines: Sequence[str], header: int) -> Records:
    delimiter = max(",;\t|", key=lines[header].count)
    names = [_name(cell) for cell in lines[header].split(delimiter)]
    for name in (*_ENDS, *_VALUES):
        if names.count(name) != 1:
            cause = f"the header needs one column {name}, but has {names.count(name)}"
            raise text.DamagedLine(path, header + 1, cause)
    rows, written = [], {}
    for number, line in enumerate(lines[header + 1 :], header + 2):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            cells = [cell.strip() for cell in cells]
            if any(cells) and not _COMMENT.match(cells[0]) and line != lines[header]:
                rows.append(_row(names, cells))
                written[number] = " ".join(cells)
        except (ValueError, csv.Error) as error:
            raise text.DamagedLine(path, number, error) from None
    text.refuse_thousands(path, written, _DECIMAL_MARKS.get(delimiter, ""))
    table = np.array(rows).reshape(-1, 14)
    src, dst = (symbols_of(make_keys(table[:, c], table[:, c + 1])) for c in (0, 2))
    # These matrices have the file's kappa and tau as their isotropic weights.
    information = np.repeat(table[:, 11:13] * [2.0, 1.0], 3, axis=1)[:, :, None] * np.eye(6)
    measurement = se3.from_xyz_quaternion(table[:, 4:11])
    kind = np.where(table[:, 13] > 0, Kind.ODOMETRY, UNSTATED)
    return Records(Edges(src, dst, measurement, information, kind, np.array([*written], int)))


def _row(names: list[str], cells: list[str]) -> list[float]:
    if len(cells) < len(names) - names.count("") or any(cells[len(names) :]):
        raise ValueError(f"the header has {len(names)} columns, but this row has {len(cells)}")
    row = dict(zip(names, cells))
    ends = [text.whole(row.get(name, ""), name, limit) for name, limit in _ENDS.items()]
    values = text.numbers([row.get(name, "") for name in _VALUES])
    if not any(values[3:7]):
        raise ValueError("the quaternion is zero")
    flag = row.get(_TRUSTED, "")
    trusted = _TRUTH[flag.lower()] if flag.lower() in _TRUTH else text.whole(flag, _TRUSTED, 2)
    return [*ends, *values, trusted]
