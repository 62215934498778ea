"""Factors given one at a time, gathered into a batch."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_IDS, MAX_INDEX, NO_STAMP
from cord_ros.factors.kinds import KINDS, Kind
from cord_ros.factors.landmarks import NAMING, is_name, key_of
from cord_ros.inputs import screening

End = tuple[int, int]  # a robot and an index
_KINDS = {kind.name.lower(): kind for kind in Kind if not KINDS[kind].observed}
_UNDATED, _ORIGIN = (NO_STAMP, NO_STAMP), (0.0, 0.0, 0.0)


class Singles:
    """A wrong type or shape is the caller's mistake, and raises. Screening sees to bad numbers."""

    def __init__(self, faults: Counter[str]) -> None:
        self._faults = faults
        self._rows: list[tuple[Any, ...]] = []
        self._names: set[str] = set()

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
        dates = _UNDATED if stamps is None else _pair("stamps", stamps, -1, 2**63 - 1)
        matrices = _array("pose", pose, 4, 4), _array("covariance", covariance, 6, 6)
        self._rows.append((_KINDS[kind], src, dst, *matrices, *dates, _ORIGIN, 0.0))

    def add_range(
        self,
        source: End,
        target: End | str,
        distance: float,
        variance: float,
        antennas: ArrayLike,
        planar: bool,
    ) -> None:
        distance, variance = _array("distance and variance", (distance, variance), 2)
        pose = np.eye(4)
        pose[:3, 3], point = _array("antennas", antennas, 2, 3)
        # Any variance is meant, however large, and a negative one is no covariance to repair.
        variance = min(variance, noise.UNMEASURED_VARIANCE / 2) if variance >= 0 else np.nan
        covariance = np.diag([variance, variance, variance * (not planar), 0.0, 0.0, 0.0])
        ends = _key("source", source), self._target(target)
        self._rows.append((Kind.RANGE, *ends, pose, covariance, *_UNDATED, point, distance))

    def add_sighting(
        self, source: End | None, target: End | str, seen: ArrayLike, covariance: ArrayLike
    ) -> None:
        """With no `source`, it is seen from the origin of the map."""
        if whole := isinstance(seen, Sized) and len(seen) == 4:
            pose, stated = _array("a pose", seen, 4, 4), _array("covariance", covariance, 6, 6)
        else:
            pose, stated = np.eye(4), np.zeros((6, 6))
            pose[:3, 3] = _array("a point", seen, 3)
            stated[:3, :3] = _array("covariance", covariance, 3, 3)
        if source is None:
            kind = Kind.POSE_PRIOR if whole else Kind.POSITION_PRIOR
            src = dst = self._landmark(target)
        else:
            kind = Kind.TAG if whole else Kind.SIGHTING
            src, dst = _key("source", source), self._target(target)
        self._rows.append((kind, src, dst, pose, stated, *_UNDATED, _ORIGIN, 0.0))

    def _target(self, target: End | str) -> int:
        return self._landmark(target) if isinstance(target, str) else _key("target", target)

    def _landmark(self, name: object) -> int:
        if not (isinstance(name, str) and is_name(name)):
            raise CordError(f"a landmark's name has {NAMING}, unlike {str(name)[:80]!r}")
        self._names.add(name)
        return key_of(name)

    def names(self) -> set[str]:
        """Of the landmarks since the last call."""
        names, self._names = self._names, set()
        return names

    def take(self) -> Factors | None:
        if not self._rows:
            return None
        (kind, src, dst, pose, covariance, *rest), self._rows = zip(*self._rows), []
        with np.errstate(all="ignore"):
            information, repaired = noise.information_from_covariance(np.array(covariance))
        screening.count(self._faults, "covariance repaired", repaired)
        return Factors.of(kind, src, dst, pose, information, *rest)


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


def _array(name: str, values: ArrayLike, *shape: int) -> Any:
    try:
        if (matrix := np.array(values, float)).shape == shape:
            return matrix
    except (TypeError, ValueError):
        pass
    wanted = "a {} x {} matrix of".format(*shape) if len(shape) == 2 else shape[0]
    raise CordError(f"{name} must be {wanted} numbers")
