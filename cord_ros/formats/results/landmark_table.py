"""Landmarks as CSV. What a run writes, `landmark_file` reads back as their known places."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.landmarks import MAX_LANDMARKS, NAMING, is_name
from cord_ros.factors.observations import Observations
from cord_ros.formats import text
from cord_ros.geometry import se3
from cord_ros.inputs.screening import MAX_DISTANCE
from cord_ros.interface.views import Landmarks
from cord_ros.support.arrays import Floats

_POSITION, _ROTATION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_SIGMAS = 0.05, 0.02  # metres where a row states none, and radians


def landmark_table(landmarks: Landmarks, sigmas: Floats | None = None) -> str:
    """`sigmas`: metres, along each one's most uncertain axis."""
    sigmas = np.full(len(landmarks.names), np.nan) if sigmas is None else sigmas
    values = np.column_stack([se3.to_xyz_quaternion(landmarks.poses), sigmas]).round(6) + 0.0
    values[~landmarks.oriented, 3:7] = np.nan
    rows = (
        [name, *(f"{value:.12g}" if value == value else "" for value in row)]
        for name, row in zip(landmarks.names, values.tolist())
    )
    return "".join(
        f"{','.join(row)}\n" for row in [["name", *_POSITION, *_ROTATION, "sigma"], *rows]
    )


def read_landmarks(path: Path) -> Observations:
    places: dict[str, list[float]] = {}
    rows = text.read_table(path, ("name", *_POSITION))
    numbers = {line: " ".join(row.get(c, "") for c in (*_POSITION, "sigma")) for line, row in rows}
    text.refuse_thousands(path, numbers, ".")
    if len(rows) > MAX_LANDMARKS:
        raise CordError(f"{path} has {len(rows)} landmarks, over the limit of {MAX_LANDMARKS}")
    for line, row in rows:
        try:
            if not is_name(name := row["name"]):
                raise ValueError(f"a name has {NAMING}, unlike {text.quoted(name)}")
            if places.setdefault(name, values := _values(row)) != values:
                raise ValueError(f"an earlier line has another place for {name}")
        except ValueError as error:
            raise text.DamagedLine(path, line, error) from None
    table = np.array(list(places.values())).reshape(-1, 8)
    oriented = np.abs(table[:, 3:7]).sum(axis=1) > 0
    table[~oriented, 6] = 1.0
    sigmas = np.repeat(np.column_stack([np.full(len(table), _SIGMAS[1]), table[:, 7]]), 3, axis=1)
    poses, information = se3.from_xyz_quaternion(table[:, :7]), sigmas[:, None] ** -2 * np.eye(6)
    return Observations.places(list(places), poses, oriented, information)


def _values(row: dict[str, str]) -> list[float]:
    position, cells = text.numbers([row[c] for c in _POSITION]), [row.get(c, "") for c in _ROTATION]
    rotation = text.numbers(cells) if any(cells) else [0.0] * 4
    (sigma,) = text.numbers([row.get("sigma") or "0"])
    if max(map(abs, position)) >= MAX_DISTANCE or sigma < 0 or any(cells) != any(rotation):
        raise ValueError("the position is too far out, the quaternion zero or the sigma negative")
    return [*position, *rotation, max(sigma, 1e-3) if sigma else _SIGMAS[0]]
