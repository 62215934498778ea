"""A submap, byte for byte. Stored state holds these, so a new layout needs a new tag."""

from __future__ import annotations

import math
import struct
import zlib

import numpy as np

from cord_ros.factors.keys import MAX_INDEX
from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.matching.surface import Surface
from cord_ros.laser.plane import Pose, xy
from cord_ros.laser.tuning import TUNING

TAG = b"L2"
TAGS = (b"L1", TAG)  # that it reads. The first has no ending
LAST_GENERATION = 2**32 - 1
# The anchor, first, last and previous; the step; the bitmap's corner and shape; the points.
_HEADER = struct.Struct("<4i3f2h3H")
_ENDING = struct.Struct("<I")  # after the bitmap: the generation, and then the stops
_STOP = np.dtype("<c8")
_UNIT = 0.01  # metres
_DIRECTIONS = 255  # of a normal; one more value stands for none
_POINT_BYTES = 5
_LARGEST = _HEADER.size + _POINT_BYTES * TUNING.most_points + TUNING.most_cells**2 // 8 + 1
_LARGEST += _ENDING.size + _STOP.itemsize * 2 * TUNING.submap_keyframes


def encode(submap: Submap) -> bytes:
    surface, step = submap.surface, submap.step
    corner = (round(v / TUNING.cell) for v in (submap.corner.real, submap.corner.imag))
    header = _HEADER.pack(
        submap.anchor, submap.first, submap.last, submap.previous,
        step.at.real, step.at.imag, step.yaw, *corner, *submap.shape, len(surface.points),
    )  # fmt: skip
    # Differences, with their high bytes apart, deflate to about half.
    steps = np.diff(np.round(xy(surface.points) / _UNIT), axis=0, prepend=0).astype("<i2")
    planes = np.ascontiguousarray(steps).view(np.uint8).T.tobytes()
    turns = np.round(np.angle(surface.normals) / math.tau * _DIRECTIONS) % _DIRECTIONS
    normals = np.where(surface.normals == 0, _DIRECTIONS, turns).astype(np.uint8).tobytes()
    ending = _ENDING.pack(submap.generation) + np.array(submap.stops, _STOP).tobytes()
    return TAG + zlib.compress(header + planes + normals + submap.bits + ending, 9)


def decode(data: bytes) -> Submap:
    """Raises ValueError for what no robot would write."""
    inflater = zlib.decompressobj()
    try:
        raw = inflater.decompress(data[len(TAG) :], _LARGEST)
        anchor, first, last, previous, x, y, yaw, *sizes = _HEADER.unpack_from(raw)
    except (zlib.error, struct.error) as error:
        raise ValueError(f"the submap is damaged: {error}") from error
    left, bottom, width, height, count = sizes
    bitmap = _HEADER.size + _POINT_BYTES * count
    end = bitmap - (-width * height // 8)
    if not (data.startswith(TAGS) and inflater.eof and len(raw) >= end):
        raise ValueError("the submap has the wrong tag or length")
    generation, stops = _ending(raw[end:], data.startswith(TAG))
    if not (0 <= first <= anchor <= last <= MAX_INDEX and -1 <= previous < anchor):
        raise ValueError("the submap's keyframes are out of order")
    half = TUNING.most_cells // 2
    planes = np.frombuffer(raw, np.uint8, 4 * count, _HEADER.size).reshape(4, count)
    steps = np.frombuffer(planes.T.tobytes(), "<i2").reshape(count, 2)
    points = _UNIT * np.cumsum(steps, axis=0, dtype=np.int64) @ np.array([1, 1j])
    fits = all(-half <= a < a + n <= half for a, n in ((left, width), (bottom, height)))
    fits &= count <= TUNING.most_points and bool((abs(points) <= (half + 1) * TUNING.cell).all())
    if not (fits and abs(x) + abs(y) + abs(yaw) < TUNING.most_cells):
        raise ValueError("the submap is too large")
    turns = np.frombuffer(raw, np.uint8, count, bitmap - count)
    normals = np.exp(1j * math.tau / _DIRECTIONS * turns) * (turns != _DIRECTIONS)
    step, corner = Pose(complex(x, y), yaw), TUNING.cell * complex(left, bottom)
    picture = Surface(points, normals), corner, (width, height), raw[bitmap:end]
    return Submap(anchor, first, last, previous, step, *picture, generation, stops)


def _ending(raw: bytes, expected: bool) -> tuple[int, tuple[complex, ...]]:
    if not (raw or expected):
        return 0, ()
    if not expected or len(raw) % _STOP.itemsize != _ENDING.size:
        raise ValueError("the submap has the wrong tag or length")
    stops = np.frombuffer(raw, _STOP, offset=_ENDING.size)
    with np.errstate(all="ignore"):
        if not (abs(stops) < TUNING.most_cells * TUNING.cell).all():
            raise ValueError("the submap is too large")
    return _ENDING.unpack_from(raw)[0], tuple(stops.tolist())
