"""Factors as fixed-size rows, for the ledger and the checkpoint alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, index_of
from cord_ros.factors.kinds import POINTED
from cord_ros.geometry import se3
from cord_ros.support.arrays import Bools, Floats, Ints, Records, mixed, table

FACTOR = np.dtype(
    [
        ("id", "<i8"),
        ("kind", "u1"),
        ("src", "<i8"),
        ("dst", "<i8"),
        ("src_stamp", "<i8"),
        ("dst_stamp", "<i8"),
        ("pose", "<f8", 7),
        ("information", "<f8", 21),
    ]
)
_ROW, _COLUMN = np.triu_indices(6)
DIAGONAL = np.flatnonzero(_ROW == _COLUMN)  # in an upper triangle
# A range or a sighting measures no rotation, so its point and its distance take these places in
# the triangle, in stored state and on the wire. Beside a zero diagonal, they are no information.
SPARE = slice(1, 5)


def to_records(factors: Factors, ids: Ints) -> Records:
    triangles, pointed = factors.information[:, _ROW, _COLUMN], _is_pointed(factors.kind)
    triangles[pointed, SPARE] = np.column_stack([factors.point, factors.distance])[pointed]
    return table(
        FACTOR,
        id=ids,
        kind=factors.kind,
        src=factors.src,
        dst=factors.dst,
        src_stamp=factors.src_stamp,
        dst_stamp=factors.dst_stamp,
        pose=se3.to_xyz_quaternion(factors.measurement),
        information=triangles,
    )


def _is_pointed(kind: Ints) -> Bools:
    return POINTED.take(kind, mode="clip")


def from_triangles(triangles: Floats) -> Floats:
    matrices = np.empty((len(triangles), 6, 6))
    matrices[:, _ROW, _COLUMN] = matrices[:, _COLUMN, _ROW] = triangles
    return matrices


def to_factors(records: Records) -> Factors:
    information, pointed = from_triangles(records["information"]), _is_pointed(records["kind"])
    spare = np.where(pointed[:, None], records["information"][:, SPARE], 0.0)
    information[pointed, :3] = information[pointed, :, :3] = 0.0
    kind, src, dst, src_stamp, dst_stamp = (
        records[name].astype(np.int64) for name in ("kind", "src", "dst", "src_stamp", "dst_stamp")
    )
    poses, stamps = se3.from_xyz_quaternion(records["pose"]), (src_stamp, dst_stamp)
    return Factors(kind, src, dst, poses, information, *stamps, spare[:, :3], spare[:, 3])


def tag_of(ids: Any) -> Any:
    """The part of a factor's id that its entry in a log holds."""
    return ids & 0xFFFFFFFF


def names_of(src: Ints, dst: Ints, tag: Ints) -> Ints:
    """A hash of each factor that is the same whoever logged it. The keys are by robot."""
    return mixed(np.minimum(src, dst), np.maximum(src, dst), tag)


def names_in(records: Records) -> Ints:
    return names_of(records["src"], records["dst"], tag_of(records["id"]))


def pairs_of(src: Ints, dst: Ints) -> Ints:
    """A hash of each two ends, whichever way round."""
    return names_of(src, dst, np.zeros(len(src), np.int64))


def ends_in(records: Records) -> Ints:
    return pairs_of(records["src"], records["dst"])


def names_for(factors: Factors) -> Ints:
    """That these would have, if a robot were told them as they are."""
    return names_of(factors.src, factors.dst, tag_of(identify(factors)))


def unnamed(keys: Ints) -> Bools:
    return index_of(keys) == BY_STAMP


def identify(factors: Factors) -> Ints:
    """A hash of each factor's ends and measurement, the same whichever way round it is told."""
    first = np.stack([factors.src, np.where(unnamed(factors.src), factors.src_stamp, 0)], axis=1)
    second = np.stack([factors.dst, np.where(unnamed(factors.dst), factors.dst_stamp, 0)], axis=1)
    flip = np.where(
        factors.src == factors.dst, first[:, 1] > second[:, 1], factors.src > factors.dst
    )
    flip &= ~(pointed := _is_pointed(factors.kind))
    ends = np.where(flip[:, None], np.hstack([second, first]), np.hstack([first, second]))
    pose = np.where(flip[:, None, None], se3.inverse(factors.measurement), factors.measurement)
    # The odd offset keeps round decimals, the usual values in files, off the rounding boundaries.
    values = np.column_stack([pose[:, :3].reshape(-1, 12), factors.point, factors.distance])
    rounded = np.floor(values * 1e6 + 0.7371).astype(np.int64)
    ids = mixed(*np.hstack([ends, rounded[:, :12]]).T)
    if pointed.any():
        ids[pointed] = mixed(ids, factors.kind, *rounded[:, 12:].T)[pointed]
    return ids
