"""The team's graph unpacked for a review, without most of the poses that only odometry touches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import PARTIAL
from cord_ros.factors.metric import equivalent_information
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.store.assembly import Assembly
from cord_ros.store.chains import accumulate_steps, unpacked_steps
from cord_ros.store.log_store import LogStore
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Ints
from cord_ros.support.work import Work, algebra, painting

_BATCH = 8000  # poses


def plain(settings: Settings) -> Settings:
    """Those that a condensed graph is to be read with: its weights already are the metric's."""
    return replace(settings, metric="geodesic", weights="full")


def condensed(
    assembly: Assembly, store: LogStore, wanted: Bools, settings: Settings
) -> Work[tuple[TeamGraph, Ints]]:
    """With the poses `wanted`, and all that are tied, declared or end a piece.

    A small graph stays whole. Also returns each factor's entry: of a composed step, the last.
    """
    keep = wanted | assembly.touched(assembly.constraints)
    keep[assembly.placed] = keep[np.flatnonzero(assembly.step_into < 0) - 1] = True
    if assembly.spanned.sum() <= settings.outline_poses:
        keep |= assembly.spanned
    rows, step_into = np.flatnonzero(keep), assembly.step_into
    is_used = np.zeros(len(assembly.ids) + 1, bool)
    is_used[assembly.constraints] = is_used[step_into[rows]] = True
    used = np.flatnonzero(is_used[:-1])
    factors = store.unpacked(assembly.factors[used])
    whole = ~PARTIAL[factors.kind]
    information = equivalent_information(factors, settings.metric, settings.weights)
    np.copyto(factors.information, information, where=whole[:, None, None])
    del information
    yield painting(len(keep)) + algebra(len(used))
    yield from _compose(assembly, store, keep, factors, used, settings)

    declared, given = np.full((len(rows), 4, 4), np.nan), np.zeros(len(rows), bool)
    placed = rows.searchsorted(assembly.placed)
    declared[placed], given[placed] = assembly.places, assembly.given
    keys, ids, late = assembly.keys[rows], assembly.ids[used], assembly.late[rows]
    authors, trusted = assembly.authors[used], assembly.trusted
    graph = TeamGraph(keys, factors, ids, authors, rows, declared, given, late, trusted)
    return graph, assembly.factors.entry[used]


def _compose(
    assembly: Assembly,
    store: LogStore,
    keep: Bools,
    factors: Factors,
    used: Ints,
    settings: Settings,
) -> Work[None]:
    """Have the step into each kept pose reach back to the kept pose before it."""
    rows, step_into = np.flatnonzero(keep), assembly.step_into
    far = np.flatnonzero((np.diff(rows) > 1) & (step_into[rows[1:]] >= 0))
    firsts, lasts = rows[far], rows[far + 1]
    batches = np.cumsum(lasts - firsts) // _BATCH
    for batch in np.unique(batches).tolist():
        first, last = firsts[batches == batch], lasts[batches == batch]
        ends = np.cumsum(last - first)
        between = np.arange(ends[-1]) + np.repeat(last + 1 - ends, last - first)
        entries = assembly.factors.entry[step_into[between]]
        steps, noise = unpacked_steps(store, entries, settings)
        offset, covariance = (
            a[ends - 1] for a in accumulate_steps(steps, noise, keep[between - 1])
        )
        edges = used.searchsorted(step_into[last])
        factors.src[edges], factors.dst[edges] = assembly.keys[first], assembly.keys[last]
        factors.measurement[edges] = offset
        covariance = se3.carry_covariance(se3.inverse(offset), covariance)
        factors.information[edges] = gaussians.inverse(covariance)
        yield algebra(len(between))
