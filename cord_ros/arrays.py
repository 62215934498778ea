"""Array types, and the few array helpers that every layer needs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


def locate(ordered: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Row of each wanted value in a sorted array, and whether it is really there."""
    if not len(ordered):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    rows = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return rows, ordered[rows] == wanted


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Batched matrix times vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)
