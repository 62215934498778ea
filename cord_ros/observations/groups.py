"""Bodies that have been put in one frame, and which two groups of them to try next."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cord_ros.factors.kinds import Kind
from cord_ros.observations.skeleton import Skeleton
from cord_ros.support.arrays import Bools, Ints, best_of, median_rows


def neighbours(skeleton: Skeleton, group: Ints, used: Bools) -> Iterator[tuple[int, int, Ints]]:
    """Each two groups with observations between them: the one to stay, the other, and those.

    The largest group's come first, and of those the best observed, so that one map grows.
    """
    edges, size = skeleton.edges, np.bincount(group)
    size[0] += len(group)  # the frame of the priors never moves
    rows = np.flatnonzero(used & ~skeleton.within(group))
    a, b = group[edges.src[rows]], group[edges.dst[rows]]
    stays, moves = np.where((size[a] > size[b]) | ((size[a] == size[b]) & (a < b)), [a, b], [b, a])
    pairs, slot, counts = np.unique(stays * len(size) + moves, False, True, True)
    for k in np.lexsort((-counts, -size[pairs // len(size)])).tolist():
        yield *divmod(int(pairs[k]), len(size)), rows[slot == k]


def sighted(skeleton: Skeleton, group: Ints, used: Bools) -> Ints:
    """An edge that places each landmark which is alone, from the group that has seen it most."""
    edges, alone = skeleton.edges, (np.bincount(group)[group] == 1) & (group > 0)
    rows = used & skeleton.observed & (edges.kind != Kind.RANGE)
    rows = np.flatnonzero(rows & (alone & skeleton.is_landmark)[edges.dst])
    seers = np.unique(
        edges.dst[rows] * (len(group) + 1) + group[edges.src[rows]], False, True, True
    )
    middle = rows[median_rows(seers[1])]
    return middle[best_of(edges.dst[middle], seers[2])]
