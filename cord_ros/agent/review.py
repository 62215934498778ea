"""One review of the whole graph from its odometry up, so that no verdict sticks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.observations.review import with_observations, without_observations
from cord_ros.outliers.breaks import decide_doubting, guessed
from cord_ros.outliers.marginals import Marginals
from cord_ros.outliers.outcome import PreviousMap, ReviewOutcome, as_given
from cord_ros.settings import Settings
from cord_ros.store.assembly import Assembly
from cord_ros.store.condensed import condensed, plain
from cord_ros.store.log_store import LogStore
from cord_ros.support.arrays import Ints
from cord_ros.support.work import Work, indexing
from cord_ros.tuning import TUNING


@dataclass(frozen=True, eq=False)
class Review:
    assembly: Assembly
    outcome: ReviewOutcome  # on the condensed graph
    entries: Ints  # of that graph's factors, in the store
    stride: int  # poses from knot to knot
    marginals: Marginals | None = None  # if anyone has asked for covariances


def stride_for(poses: int, settings: Settings) -> int:
    """A power of two, so that it seldom changes, and robots that know about as much agree."""
    if settings.preset == "paper":
        return 1
    stride, most = TUNING.least_stride, min(settings.outline_poses, TUNING.most_knots)
    while poses > most * stride:
        stride *= 2
    return stride


def review(
    assembly: Assembly,
    store: LogStore,
    settings: Settings,
    as_told: bool,
    previous: PreviousMap | None,
) -> Work[Review]:
    """`as_told`: every factor is trusted, and the poses are where they were told to start."""
    stride = stride_for(int(assembly.spanned.sum()), settings)
    wanted = assembly.spanned & ((np.arange(len(assembly.keys)) - assembly.piece) % stride == 0)
    suspects = guessed(assembly, store)
    suspects = suspects[assembly.spanned[suspects]]
    wanted[suspects] = wanted[suspects - 1] = True
    yield indexing(len(wanted))
    graph, entries = yield from condensed(assembly, store, wanted, settings)
    base, edges = without_observations(graph)
    steps = base.step_into[base.along.searchsorted(suspects)]
    deciding = decide_doubting(base, plain(settings), steps, previous)
    outcome = as_given(base) if as_told else (yield from deciding)
    if base is not graph:
        outcome = yield from with_observations(graph, outcome, edges, settings.robust, previous)
    if not np.isfinite(outcome.poses).all():
        raise RuntimeError("the map is not finite")
    return Review(assembly, outcome, entries, stride)
