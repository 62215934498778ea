"""Closures as a user sees them: by name, with their verdicts and their errors."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_INDEX, index_of, is_landmark, make_keys, robot_of
from cord_ros.factors.kinds import POINTED
from cord_ros.factors.landmarks import name_of
from cord_ros.factors.metric import edge_cost, equivalent_information
from cord_ros.factors.points import reached
from cord_ros.geometry import se3, so3
from cord_ros.settings import Settings
from cord_ros.support.arrays import Bools, Floats, Ints, apply

_NAME = re.compile(r"r([0-9]{1,4})\.([0-9]{1,10})-r([0-9]{1,4})\.([0-9]{1,10})(?:-([0-9a-f]{4}))?")
_OF_LANDMARK = re.compile(r"r([0-9]{1,4})\.([0-9]{1,10})@([^@]{1,64})(?:@([0-9a-f]{4}))?")


@dataclass(frozen=True)
class ClosureList:
    names: list[str]
    src: Ints  # keys, in the order of the name
    dst: Ints
    verdict: Ints
    corrections: list[str]  # reject, trust or empty
    errors: Floats  # (n, 3) as `errors_of` gives them
    positions: Floats  # (n, 3) of `src`

    @classmethod
    def of(
        cls,
        closures: Factors,
        hashes: Ints,
        verdict: Ints,
        corrections: list[str],
        poses: Floats,
        together: Bools,
        landmarks: Mapping[int, str],
        settings: Settings,
    ) -> ClosureList:
        """`poses` (2, n, 4, 4) are those of the ends, which are `together` if in one frame."""
        errors, ends = np.full((len(verdict), 3), np.nan), np.stack([closures.src, closures.dst])
        errors[together] = errors_of(
            closures[together], poses[0, together], poses[1, together], settings
        )
        positions = poses[ends.argmin(axis=0), np.arange(len(verdict)), :3, 3]
        low, high = np.sort(ends, axis=0)
        return cls(
            _labels(low, high, hashes, landmarks),
            low,
            high,
            verdict,
            corrections,
            errors,
            positions,
        )


def errors_of(closures: Factors, src: Floats, dst: Floats, settings: Settings) -> Floats:
    """(n, 3) metres, radians and stated sigmas by which these poses miss each closure."""
    miss = se3.between(closures.measurement, se3.between(src, dst))
    information = equivalent_information(closures, settings.metric, settings.weights)
    twist = se3.log(miss)
    sigmas = np.sqrt(np.abs((twist * apply(information, twist)).sum(axis=1)))
    errors = np.column_stack([so3.norm(miss[:, :3, 3]), so3.norm(twist[:, :3]), sigmas])
    if (rows := POINTED[closures.kind]).any():  # they measure no rotation
        seen, cost = closures[rows], edge_cost(closures[rows], "geodesic", "full")
        errors[rows, 0] = np.abs(so3.norm(reached(miss[rows], seen.point)) - seen.distance)
        errors[rows, 1], errors[rows, 2] = (
            np.nan,
            cost.wrench(seen.measurement @ miss[rows])[1] ** 0.5,
        )
    return errors


def _labels(low: Ints, high: Ints, hashes: Ints, landmarks: Mapping[int, str]) -> list[str]:
    """`r0.12-r1.40` or `r0.12@dock`, with four digits of its hash if others have the same ends."""
    numbers = np.column_stack([part(end) for end in (low, high) for part in (robot_of, index_of)])
    plain = ["r{}.{}-r{}.{}".format(*row) for row in numbers.tolist()]
    for row in np.flatnonzero(is_landmark(high)).tolist():
        plain[row] = f"{plain[row].partition('-')[0]}@{name_of(int(high[row]), landmarks)}"
    counts, digits = Counter(plain), (hashes & 0xFFFF).tolist()
    return [
        name if counts[name] == 1 else f"{name}{'@' if '@' in name else '-'}{d:04x}"
        for name, d in zip(plain, digits)
    ]


class ClosureIndex:
    def __init__(self, src: Ints, dst: Ints, hashes: Ints, landmarks: Mapping[int, str]) -> None:
        seen = np.unique(dst[is_landmark(dst)]).tolist()
        self._landmarks = {name_of(key, landmarks): key for key in seen}
        self._hashes = hashes
        self._between: dict[tuple[int, ...], list[int]] = {}
        for row, ends in enumerate(np.sort([src, dst], axis=0).T.tolist()):
            self._between.setdefault(tuple(ends), []).append(row)

    def rows(self, name: str) -> list[int]:
        """The closures that a label means: without the digits, all that have those ends."""
        if match := _NAME.fullmatch(name):
            a, i, b, j = map(int, match.groups()[:4])
        elif match := _OF_LANDMARK.fullmatch(name):
            (a, i), (b, j) = (
                map(int, match.group(1, 2)),
                divmod(self._landmarks.get(match[3], -1), 2**32),
            )
        else:
            raise CordError(f"{name[:40]!r} is not a closure's name, such as r0.12-r1.40")
        ends = tuple(sorted(make_keys([a, b], [i, j]).tolist()))
        rows = self._between.get(ends, []) if max(i, j) <= MAX_INDEX else []
        if digits := match.groups()[-1]:
            rows = [row for row in rows if self._hashes[row] & 0xFFFF == int(digits, 16)]
        if not rows:
            raise CordError(f"no closure is named {name}")
        return rows
