"""A folder of per-robot files: which files count, and whose poses are whose."""

from __future__ import annotations

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.keys import MAX_INDEX, MAX_ROBOTS, make_keys
from cord_ros.formats.graphs.records import Records, merged
from cord_ros.formats.graphs.symbols import robots_named, symbols_of
from cord_ros.support.arrays import Ints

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
    own, others = files[path], [r for other, r in files.items() if other != path]
    if len(others) < 2 or any(len(r.edges) >= len(own.edges) for r in others):
        return False
    if _ids_clash(others):  # then it has renumbered their poses
        return len(own.ids) == sum(len(r.ids) for r in others) and not re.search("[0-9]", path.stem)
    steps = np.concatenate([_steps(r) for r in others])
    return bool(len(steps) and np.isin(steps, _steps(own)).all())


def _steps(records: Records) -> Ints:
    """The ids from which an edge leads to the next id."""
    return records.edges.src[records.edges.src + np.uint64(1) == records.edges.dst]


def _ids_clash(parts: list[Records]) -> bool:
    """Whether the files number their poses each on its own."""
    lowest = [r.vertex_ids.min() if len(r.vertex_ids) else r.ids[0] for r in parts]
    starts = [low for low, records in zip(lowest, parts) if low in _steps(records)]
    return len(set(starts)) < len(starts)


def _with_symbols(records: Records, robot: int, path: Path) -> Records:
    if int(records.ids[-1]) > MAX_INDEX:
        raise CordError(f"{path}: a robot's own ids must be at most {MAX_INDEX}")

    def rename(ids: Ints) -> Ints:
        return symbols_of(make_keys(robot, ids.astype(np.int64)))

    edges = replace(records.edges, src=rename(records.edges.src), dst=rename(records.edges.dst))
    sightings = replace(records.sightings, src=rename(records.sightings.src))
    return Records(edges, rename(records.vertex_ids), records.vertex_poses, sightings)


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
