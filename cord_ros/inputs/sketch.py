"""A sketch: a run of a log's pages, rounded to a tenth of the size, that can go ahead of them.

It is a table of integers with a row for each entry, deflated a byte plane at a time. Steps are
rounded as running sums, so that their errors do not add up along the path.
"""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.factors.kinds import Kind
from cord_ros.inputs import entries
from cord_ros.inputs.entries import ENTRY
from cord_ros.inputs.records import DIAGONAL
from cord_ros.support.arrays import Bools, Floats, Ints, Records, table

MOST_ENTRIES = 255  # as a page has no more matrices
_STEP = np.repeat([0.002, 0.02], 3)  # radians and metres to which steps are rounded
_FINE = _STEP / 16  # and all else
_EXPONENTS, _UNMEASURED = (-46, 40), 41  # to base 2, of variances
_NAMES = ("kind", "src_robot", "dst_robot", "trajectory_id", "tag")
_PAGE, _DST, _SRC = range(len(_NAMES), len(_NAMES) + 3)
_POSE, _VARIANCE, _COLUMNS = slice(_SRC + 1, _SRC + 7), slice(_SRC + 7, _SRC + 13), _SRC + 13
_DIFFERENCED = np.r_[_PAGE, _DST, _VARIANCE]  # these change little from row to row


class Sketch(NamedTuple):
    entries: Records  # rows of ENTRY
    noise: Floats  # the upper triangle of each one's information matrix
    pages: Ints  # that each is on


def _is_step(rows: Records) -> Bools:
    same = rows["src_robot"] == rows["dst_robot"]
    return np.asarray(same & (rows["kind"] == Kind.ODOMETRY))


def encode(rows: Records, information: Floats, pages: Ints) -> bytes:
    """Entries in the layout of ENTRY, with the matrix and the page of each."""
    order = np.argsort(~_is_step(rows), kind="stable")
    rows, step = rows[order], _is_step(rows)[order]
    cells = np.zeros((len(rows), _COLUMNS), np.int64)
    cells[:, :_PAGE] = np.stack([rows[name] for name in _NAMES], axis=1)
    cells[step, _NAMES.index("tag")] = 0
    cells[:, _PAGE], cells[:, _DST] = pages[order], rows["dst"]
    cells[:, _SRC] = rows["src"] - cells[:, _DST]
    cells[step, _POSE] = np.diff(np.rint(rows["pose"][step].cumsum(0) / _STEP), axis=0, prepend=0)
    cells[~step, _POSE] = np.rint(rows["pose"][~step] / _FINE)
    cells[:, _VARIANCE] = _exponents(information[order], step)
    cells[:, _DIFFERENCED] = np.diff(cells[:, _DIFFERENCED], axis=0, prepend=0)
    folded = (cells << 1 ^ cells >> 63).astype("<i8")  # small either side of zero
    planes = folded.view(np.uint8).reshape(len(rows), _COLUMNS, 8).transpose(2, 1, 0)
    deflate = zlib.compressobj(6, wbits=-15, strategy=zlib.Z_RLE)
    return deflate.compress(planes.tobytes()) + deflate.flush()


def _exponents(information: Floats, step: Bools) -> Floats:
    """Of the variances. A constraint is no surer than the rounded steps that it spans."""
    unmeasured = np.einsum("nii->ni", information) <= 0
    covariance = gaussians.inverse(information + unmeasured[:, None] * np.eye(6))
    variance = np.maximum(np.einsum("nii->ni", covariance), ~step[:, None] * _STEP**2 / 6)
    return np.where(unmeasured, _UNMEASURED, np.clip(np.rint(np.log2(variance)), *_EXPONENTS))


def decode(data: bytes, author: int) -> Sketch:
    """Raises ValueError for what no robot would write."""
    try:
        raw = zlib.decompressobj(-15).decompress(data, 8 * _COLUMNS * MOST_ENTRIES)
    except zlib.error as error:
        raise ValueError("the sketch cannot be inflated") from error
    planes = np.frombuffer(raw, np.uint8).reshape(8, _COLUMNS, len(raw) // (8 * _COLUMNS))
    folded = planes.transpose(2, 1, 0).copy().view("<u8")[..., 0]
    cells = (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)
    cells[:, _DIFFERENCED] = cells[:, _DIFFERENCED].cumsum(axis=0)
    cells = cells[np.argsort(cells[:, _PAGE], kind="stable")]
    rows = table(
        ENTRY,
        **dict(zip(_NAMES, cells.T)),
        dst=cells[:, _DST],
        src=cells[:, _DST] + cells[:, _SRC],
        noise=np.arange(len(cells))[::-1],
    )
    rows["pose"] = cells[:, _POSE] * np.where(_is_step(rows)[:, None], _STEP, _FINE)
    exponents, noise = np.maximum(cells[:, _VARIANCE], _EXPONENTS[0]), np.zeros((len(rows), 21))
    noise[:, DIAGONAL] = (exponents < _UNMEASURED) * 0.5 ** np.minimum(exponents, _UNMEASURED)
    if len(rows):  # it must pass for a page
        entries.decode(entries.encode(rows, noise, single=False), author, 0, -1)
    return Sketch(rows, noise, cells[:, _PAGE])
