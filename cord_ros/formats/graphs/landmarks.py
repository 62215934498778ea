"""The landmark records of g2o files, as g2o, GTSAM and iSAM write them."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from cord_ros.errors import CordError
from cord_ros.factors.landmarks import MAX_LANDMARKS, key_of
from cord_ros.support.arrays import Ints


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
