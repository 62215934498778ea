"""A folder of per-robot files: which files count, and whose poses are whose."""

from __future__ import annotations

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cord_ros.arrays import Ints
from cord_ros.errors import CordError
from cord_ros.formats.records import Records, merged
from cord_ros.formats.symbols import robots_named, symbols_of
from cord_ros.graph.keys import MAX_INDEX, MAX_ROBOTS, make_keys

log = logging.getLogger(__name__)

_GRAPH_FILE = re.compile(r"[^.].*\.(g2o|graph|toro|csv)(\.gz)?", re.IGNORECASE)


def natural(name: object) -> list[int | str]:
    """A sort key that puts robot2 before robot10."""
    parts = re.split("([0-9]{1,18})", str(name))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def graph_files(folder: Path) -> list[Path]:
    """In the folder, or one level down. The results of earlier runs are not input."""
    inner = [f for f in folder.glob("[!.]*/*") if not (f.parent / "report.json").exists()]
    files = [f for f in (*folder.iterdir(), *inner) if _GRAPH_FILE.fullmatch(f.name)]
    files = [f for f in files if f.is_file()]
    if len(files) > 1 and (folder / "report.json").exists():
        files = [f for f in files if f != folder / "result.g2o"]
    return sorted(files, key=natural)


def combine(files: dict[Path, Records]) -> tuple[Records, Ints | None]:
    """The files as one, and the robot of each of its ids where the ids do not say."""
    named = {path: r for path, r in files.items() if robots_named(r.ids) is not None}
    kept = named or {path: r for path, r in files.items() if not _holds_the_rest(path, files)}
    for path in files.keys() - kept.keys():
        log.warning("%s is left out: it looks like a combined graph, not one robot's", path)
    parts = list(kept.values())
    whole = merged(parts)
    if named or len(parts) == 1:
        return whole, None
    if len(parts) > MAX_ROBOTS:
        raise CordError(f"{len(parts)} files are over the limit of {MAX_ROBOTS} robots")
    if _ids_clash(parts):
        log.warning("the files reuse each other's ids, so no closure can join their robots")
        return merged([_with_symbols(r, n, path) for n, (path, r) in enumerate(kept.items())]), None
    return whole, _owners(whole.ids, parts)


def _holds_the_rest(path: Path, files: dict[Path, Records]) -> bool:
    def lengths(records: Records) -> Ints:  # these survive renumbering and reversal
        return np.round(np.linalg.norm(records.edges.measurement[:, :3, 3], axis=1), 3)

    own, others = files[path], [r for other, r in files.items() if other != path]
    if len(others) < 2 or len(own.edges) < sum(len(r.edges) for r in others) / 2:
        return False
    return all(
        len(r.ids) < len(own.ids) and np.isin(lengths(r), lengths(own)).sum() >= 0.9 * len(r.edges)
        for r in others
    )


def _ids_clash(parts: list[Records]) -> bool:
    """Whether the files number their poses each on its own."""
    lowest = [r.vertex_ids.min() if len(r.vertex_ids) else r.ids[0] for r in parts]
    steps = [r.edges.src[r.edges.src + np.uint64(1) == r.edges.dst] for r in parts]
    starts = [low for low, own in zip(lowest, steps) if low in own]
    return len(set(starts)) < len(starts)


def _with_symbols(records: Records, robot: int, path: Path) -> Records:
    if int(records.ids[-1]) > MAX_INDEX:
        raise CordError(f"{path}: a robot's own ids must be at most {MAX_INDEX}")

    def rename(ids: Ints) -> Ints:
        return symbols_of(make_keys(robot, ids.astype(np.int64)))

    edges = replace(records.edges, src=rename(records.edges.src), dst=rename(records.edges.dst))
    return replace(records, edges=edges, vertex_ids=rename(records.vertex_ids))


def _owners(ids: Ints, parts: list[Records]) -> Ints:
    """A pose goes to the file with most of its odometry and its vertex."""
    owner, best = np.zeros(len(ids), int), np.zeros(len(ids))
    for robot, part in enumerate(parts):
        src, dst = np.searchsorted(ids, part.edges.src), np.searchsorted(ids, part.edges.dst)
        step = np.abs(src - dst) == 1
        claim = np.zeros(len(ids))
        claim[np.concatenate([src, dst])] = 0.1
        claim[np.searchsorted(ids, part.vertex_ids)] += 1.5
        claim[src[step]] += 1.0
        claim[dst[step]] += 1.0
        owner[claim > best] = robot
        best = np.maximum(best, claim)
    return np.unique(owner, return_inverse=True)[1]
