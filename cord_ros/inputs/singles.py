"""Factors given one at a time, gathered into a batch."""

from __future__ import annotations

import operator
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_IDS, MAX_INDEX, NO_STAMP
from cord_ros.factors.kinds import KINDS, Kind
from cord_ros.inputs import screening

End = tuple[int, int]  # a robot and an index
_KINDS = {kind.name.lower(): kind for kind in Kind}


class Singles:
    """A wrong type or shape is the caller's mistake, and raises. Screening sees to bad numbers."""

    def __init__(self, faults: Counter[str]) -> None:
        self._faults = faults
        self._rows: list[tuple[Any, ...]] = []

    def add(
        self,
        kind: str,
        source: End,
        target: End,
        pose: ArrayLike,
        covariance: ArrayLike,
        stamps: tuple[int, int] | None,
    ) -> None:
        if not isinstance(kind, str) or kind not in _KINDS:
            raise CordError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
        dst = _key("target", target)
        src = dst if KINDS[_KINDS[kind]].absolute else _key("source", source)
        dates = (NO_STAMP,) * 2 if stamps is None else _pair("stamps", stamps, -1, 2**63 - 1)
        matrices = _matrix("pose", pose, 4), _matrix("covariance", covariance, 6)
        self._rows.append((_KINDS[kind], src, dst, *matrices, *dates))

    def take(self) -> Factors | None:
        if not self._rows:
            return None
        (kind, src, dst, pose, covariance, *stamps), self._rows = zip(*self._rows), []
        with np.errstate(all="ignore"):
            information, repaired = noise.information_from_covariance(np.array(covariance))
        screening.count(self._faults, "covariance repaired", repaired)
        return Factors.of(kind, src, dst, pose, information, *stamps)


def _pair(name: str, pair: Any, low: int, *highs: int) -> tuple[int, int]:
    try:
        first, second = map(operator.index, pair)
    except (TypeError, ValueError):
        raise CordError(f"{name} must be two whole numbers, not {pair!r}") from None
    if not (low <= first <= highs[0] and low <= second <= highs[-1]):
        raise CordError(
            f"{name} must be from {low} to at most {highs[0]} and {highs[-1]}, not {pair!r}"
        )
    return first, second


def _key(name: str, end: End) -> int:
    robot, index = _pair(name, end, 0, MAX_IDS - 1, MAX_INDEX)
    return robot << 32 | index


def _matrix(name: str, values: ArrayLike, size: int) -> Any:
    try:
        if (matrix := np.array(values, float)).shape == (size, size):
            return matrix
    except (TypeError, ValueError):
        pass
    raise CordError(f"{name} must be a {size} x {size} matrix of numbers")
