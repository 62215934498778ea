"""What one file holds, under its own ids, before poses are given to robots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from cord_ros.geometry import se3
from cord_ros.support.arrays import Bools, Floats, Ints

UNSTATED = -1  # the kind of an edge that may be odometry or a closure
_SAME = 1e-3  # two files print one measurement to different digits, or one inverts it


@dataclass(frozen=True)
class Edges:
    src: Ints  # (m,) uint64 ids
    dst: Ints
    measurement: Floats  # (m, 4, 4)
    information: Floats  # (m, 6, 6), rotation first, as stated
    kind: Ints  # of Kind, or UNSTATED. A prior's `src` is its `dst`
    line: Ints

    @classmethod
    def concatenate(cls, parts: Sequence[Edges]) -> Edges:
        ids, numbers = np.empty(0, np.uint64), np.empty(0, int)
        none = cls(ids, ids, se3.identity(0), np.empty((0, 6, 6)), numbers, numbers)
        return cls(
            *(np.concatenate([getattr(p, f.name) for p in (none, *parts)]) for f in fields(cls))
        )

    def __len__(self) -> int:
        return len(self.src)

    def __getitem__(self, rows: Ints | Bools) -> Edges:
        return Edges(*(getattr(self, f.name)[rows] for f in fields(self)))


@dataclass(frozen=True)
class Records:
    edges: Edges
    vertex_ids: Ints = field(default_factory=lambda: np.empty(0, np.uint64))
    vertex_poses: Floats = field(default_factory=lambda: se3.identity(0))
    sightings: Edges = field(default_factory=lambda: Edges.concatenate([]))  # and landmarks' priors

    @property
    def ids(self) -> Ints:
        """Every pose that is mentioned, sorted."""
        return np.unique(np.concatenate([self.vertex_ids, self.edges.src, self.edges.dst]))


def merged(files: Sequence[Records]) -> Records:
    """Several files as one, without the measurements that an earlier file has too."""
    edges = Edges.concatenate([f.edges for f in files])
    origin = np.repeat(np.arange(len(files)), [len(f.edges) for f in files])
    sightings = Edges.concatenate([f.sightings for f in files])
    values = sightings.measurement.reshape(-1, 16).view(np.uint64)
    _, first = np.unique(np.column_stack([sightings.src, sightings.dst, values]), True, axis=0)
    return Records(
        edges[~seen_earlier(edges.src, edges.dst, edges.measurement, origin)],
        np.concatenate([f.vertex_ids for f in files]),
        np.concatenate([f.vertex_poses for f in files]),
        sightings[np.sort(first)],
    )


def seen_earlier(src: Ints, dst: Ints, measurement: Floats, origin: Ints) -> Bools:
    """Which edges repeat one of a lower `origin`, either way round."""
    low, high = np.minimum(src, dst), np.maximum(src, dst)
    forwards = np.where((src > dst)[:, None, None], se3.inverse(measurement), measurement)
    tolerance = _SAME * (1.0 + np.abs(forwards[:, :3, 3]).max(axis=1))
    order = np.lexsort((origin, high, low))
    repeat = np.zeros(len(src), bool)
    places, gap = np.arange(len(src)), 0
    while len(places):  # each edge against the one `gap` before it among those of its pair
        gap += 1
        places = places[places >= gap]
        this, other = order[places], order[places - gap]
        paired = (low[this] == low[other]) & (high[this] == high[other])
        error = np.abs(forwards[this] - forwards[other])
        same = error[:, :3, :3].max(axis=(1, 2)) <= _SAME
        same &= error[:, :3, 3].max(axis=1) <= tolerance[this]
        same &= paired & (origin[this] != origin[other])
        repeat[this[same]] = True
        places = places[paired & ~same]
    return repeat
