"""The landmarks of a graph file."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import ABSOLUTE
from cord_ros.factors.landmarks import MAX_LANDMARKS, key_of
from cord_ros.factors.observations import Observations
from cord_ros.formats.faults import warn_of_fault
from cord_ros.formats.graphs.records import Edges
from cord_ros.formats.graphs.symbols import serial_of
from cord_ros.support.arrays import Ints, locate


def named_landmarks(path: Path, names: Iterable[str], keys: Ints) -> dict[int, str]:
    """By key: those of the names that are among these keys."""
    used, named = set(keys.tolist()), dict[int, str]()
    for name in sorted(names):
        if (key := key_of(name)) in used and named.setdefault(key, name) != name:
            raise CordError(
                f"{path}: the names {named[key]} and {name} have one hash: change either"
            )
    if len(named) > MAX_LANDMARKS:
        raise CordError(f"{path} has {len(named)} landmarks, over the limit of {MAX_LANDMARKS}")
    return named


def observations_of(path: Path, edges: Edges, ids: Ints, keys: Ints) -> Observations:
    """Of records with numbers for landmarks, which become L0, L1 and so on.

    `keys` are those of the poses' `ids`. A file with too many is still a sound graph of poses.
    """
    rows, found = locate(ids, edges.src)
    found |= ABSOLUTE[edges.kind]
    numbers, slot = np.unique(serial_of(edges.dst), return_inverse=True)
    if len(numbers) > MAX_LANDMARKS:
        found[:] = False
        cause = f"its {len(numbers)} landmarks are over the limit of {MAX_LANDMARKS}"
        warn_of_fault(path, "record not used", len(edges), f"{cause}, so none is used")
    elif len(lost := edges.line[~found]):
        cause = f"{len(lost)} sightings are from no pose (first at line {lost[0]})"
        warn_of_fault(path, "record not used", len(lost), cause)
    names = [f"L{number}" for number in numbers.tolist()]
    dst = np.array(list(map(key_of, names)), np.int64)[slot]
    src = np.where(ABSOLUTE[edges.kind], dst, keys[rows])
    factors = Factors.of(edges.kind, src, dst, edges.measurement, edges.information)[found]
    return Observations(factors, named_landmarks(path, names, factors.dst))
