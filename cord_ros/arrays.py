"""Array types, and the few array helpers that every layer needs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Batched matrix times vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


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
