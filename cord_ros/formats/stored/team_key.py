"""The file of a team key. No error here ever quotes what it holds."""

from __future__ import annotations

import codecs
import os
import secrets
from pathlib import Path

from cord_ros.errors import CordError

_MAX_BYTES = 4096


def write_key(path: Path) -> None:
    """A new one, that only its owner can read. It never replaces a file."""
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(32) + "\n")
    except OSError as error:
        raise CordError(f"cannot write the team key {path}: {error.strerror}") from error


def read_key(name: str) -> bytes | None:
    """None for no name. What an editor may add around the key is no part of it."""
    if not name:
        return None
    path = Path(os.path.expanduser(name))
    if not os.path.isfile(path):  # the name is left out, in case it is the key itself
        raise CordError("team_key_file must be the path of a file, such as `cord key` makes")
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise CordError(f"cannot read the team key {path}: {error.strerror}") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and len(data) <= _MAX_BYTES:
        data = data.decode("utf-16", "backslashreplace").encode()
    if len(data) > _MAX_BYTES or not (key := data.removeprefix(codecs.BOM_UTF8).strip()):
        raise CordError(f"{path} is no team key: it must hold 1 to {_MAX_BYTES} bytes")
    return key
