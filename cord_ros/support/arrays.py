"""Array types, and the few array helpers that every layer needs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cord_ros.support.compiled import compiled

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Records = NDArray[Any]  # with named fields


def locate(ordered: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Row of each wanted value in a sorted array, and whether it is really there."""
    if not len(ordered):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    rows = np.minimum(ordered.searchsorted(wanted), len(ordered) - 1)
    return rows, ordered[rows] == wanted


def distinct(values: Ints) -> Ints:
    """As np.unique, which is many times slower on keys that are nearly in order."""
    ordered = np.sort(values, axis=None, kind="stable")
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Batched matrix times vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def scatter(rows: Ints, values: Floats, count: int) -> Floats:
    """The sum of the values that go to each of `count` rows. Other rows are left out."""
    flat = np.ascontiguousarray(values, float).reshape(len(rows), math.prod(values.shape[1:]))
    return _scatter(np.ascontiguousarray(rows, np.int64), flat, count).reshape(
        count, *values.shape[1:]
    )


@compiled
def _scatter(rows: Ints, values: Floats, count: int) -> Floats:
    sums, inside = np.zeros((count, values.shape[1])), (rows >= 0) & (rows < count)
    np.add.at(sums, rows[inside], values[inside])
    return sums


def best_of(groups: Ints, merit: Floats) -> Ints:
    """The row of the highest merit in each group, by group. The first wins a tie."""
    order = np.lexsort((-merit, groups))
    return order[np.diff(groups[order], prepend=groups[order[:1]] - 1) != 0]


def median_rows(groups: Ints) -> Ints:
    """The middle one of each group's rows, by group."""
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=groups[order[:1]] - 1))
    return order[(starts + np.append(starts[1:], len(groups))[: len(starts)]) // 2]


def mixed(*columns: Ints) -> Ints:
    """A 64-bit hash of each row of integer columns."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        state = (state ^ column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(29)
    return state.view(np.int64)


def table(layout: np.dtype[Any], /, **columns: Any) -> Records:
    """Rows from columns. The first column gives their number."""
    rows = np.zeros(len(next(iter(columns.values()))), layout)
    for name, column in columns.items():
        rows[name] = column
    return rows


class Growing:
    """A table of records that takes appends in constant time."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._storage = np.empty(16, dtype)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Records:
        return self._storage[: self._count]

    def append(self, rows: Records) -> None:
        end = self._count + len(rows)
        if end > len(self._storage):
            self._storage = np.concatenate([self.rows, np.empty(len(rows) + end // 2, rows.dtype)])
        self._storage[self._count : end] = rows
        self._count = end


class Columns:
    """Arrays of one length that take appends in constant time. Each is an attribute.

    Every keyword names an array, and gives the value that a new row has in it.
    """

    def __init__(self, **blanks: Any) -> None:
        self._blanks = {name: np.asarray(blank) for name, blank in blanks.items()}
        self._storage = {n: np.empty((0, *b.shape), b.dtype) for n, b in self._blanks.items()}
        self._count = 0
        self.append(0)

    def __len__(self) -> int:
        return self._count

    def columns(self, rows: Ints) -> dict[str, Any]:
        return {name: getattr(self, name)[rows] for name in self._storage}

    def reserve(self, count: int) -> None:
        """Make room for so many more. Room that is never written to takes no memory."""
        for name, storage in self._storage.items():
            if self._count + count > len(storage):
                roomy = np.empty((2 * (self._count + count), *storage.shape[1:]), storage.dtype)
                roomy[: self._count], self._storage[name] = storage[: self._count], roomy
                setattr(self, name, roomy[: self._count])

    def append(self, count: int, **values: Any) -> Ints:
        """Returns the new rows."""
        self.reserve(count)
        start, self._count = self._count, self._count + count
        for name, storage in self._storage.items():
            storage[start : self._count] = values.get(name, self._blanks[name])
            setattr(self, name, storage[: self._count])
        return np.arange(start, self._count)


def last_marked(marked: Bools) -> Ints:
    """For each row, the last marked one up to it; 0 if there is none."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
