"""Which files are bags, and which of them are pieces of one recording."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from cord_ros.formats import text
from cord_ros.formats.bags.bag import Bag
from cord_ros.formats.graphs.folder import natural

log = logging.getLogger(__name__)

_SUFFIXES = (".mcap", ".db3", ".bag")
_OVERLAP, _PAUSE = 10**8, 5 * 10**9  # nanoseconds by which a piece may miss the end of the last


def find_bags(path: Path) -> list[Bag]:
    """The bag at `path`, or the bags in that folder, or none. Pieces are yet to be `joined`."""
    if path.name == "metadata.yaml":
        path = path.parent
    if path.is_file() and path.suffix in _SUFFIXES:
        return [Bag(path, [path])]
    inside = sorted(path.iterdir(), key=natural) if path.is_dir() else []
    if (metadata := path / "metadata.yaml").is_file():
        pieces = [f for f in inside if f.suffix in _SUFFIXES[:2] and not f.name.startswith(".")]
        return [Bag(path, [path] if _lists(metadata, pieces) else pieces)]
    files = [f for f in inside if f.suffix in _SUFFIXES or (f / "metadata.yaml").is_file()]
    files = [f for f in files if not f.name.startswith("._")]  # macOS leaves these on a stick
    piece = re.compile(re.escape(path.resolve().name) + r"_[0-9]+")
    if files and all(f.is_file() and piece.fullmatch(f.stem) for f in files):
        return [Bag(path, files)]  # the recorder was stopped before it wrote its metadata
    return [bag for f in files for bag in find_bags(f) or [Bag(f, [f])]]


def _lists(metadata: Path, pieces: list[Path]) -> bool:
    """A recorder that is killed leaves metadata that is empty or ends at an earlier piece.

    Files may also have been renamed. An unrelated file beside the listed ones changes nothing.
    """
    listing = "\n".join(text.read_lines(metadata))
    listed = {_series(f) for f in pieces if f.name in listing}
    return all(f.name in listing or (listed and _series(f) not in listed) for f in pieces)


def _series(path: Path) -> str:
    """Recorders tell pieces apart by a count or a time of day."""
    return re.sub("[0-9]+", "0", path.name)


def joined(bags: Sequence[Bag]) -> list[Bag]:
    """A file that is named like the one before it, and begins where that ends, continues it."""
    whole: list[Bag] = []
    for bag in bags:
        if whole and _continues(bag, whole[-1]):
            whole[-1] = Bag(whole[-1].path, whole[-1].pieces + bag.pieces)
        else:
            whole.append(bag)
    return whole


def _continues(later: Bag, earlier: Bag) -> bool:
    last, first = earlier.pieces[-1], later.pieces[0]
    if not (last.is_file() and first.is_file()) or _series(last) != _series(first):
        return False
    topics = [{s.topic for s in bag.contents()[0] if s.count} for bag in (earlier, later)]
    if not all(topics):  # a recorder that is stopped just after a split leaves an empty piece
        return True
    (start, end), pause = earlier.span, later.span[0] - earlier.span[1]
    if last.parent != first.parent or not topics[0] & topics[1]:
        return False
    if pause > _PAUSE:
        log.warning(
            "%s begins %.0f s after %s ends, so it is not taken for a piece of the same recording. "
            "If it is one, put the pieces in a folder NAME as NAME_0, NAME_1 and so on",
            first, pause / 1e9, last.name,
        )  # fmt: skip
    return -min(_OVERLAP, (end - start) // 2) <= pause <= _PAUSE
