"""Landmarks have names, and a key is the hash of one. So robots agree on keys without a word."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping

from cord_ros.factors.keys import LANDMARKS, MAX_INDEX

MAX_LANDMARKS = 1000  # of a team: each is a knot of the coarse level, on every robot
NAMING = "1 to 64 letters, digits and _ : . / -, of which the first is a letter or a digit"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_:./-]{0,63}")


def is_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def key_of(name: str) -> int:
    digest = hashlib.blake2s(name.encode(), digest_size=4).digest()
    return LANDMARKS << 32 | int.from_bytes(digest, "little") & MAX_INDEX


def name_of(key: int, names: Mapping[int, str]) -> str:
    """Its number, while the name itself has yet to arrive."""
    return names.get(key) or f"unnamed:{key & MAX_INDEX}"
