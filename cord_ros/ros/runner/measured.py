"""The graph of a team whose nodes run the laser front-end, from what they say they measured."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cord_ros.factors.batch import WITHDRAWAL, Factors
from cord_ros.factors.keys import NO_STAMP, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.inputs.records import pairs_of
from cord_ros.support.arrays import best_of


def with_measured(planned: PoseGraph, measured: Mapping[int, Factors]) -> PoseGraph:
    """A node's own odometry takes the place of that which the runner expected of it."""
    told = Factors.concatenate(list(measured.values()))
    ends = pairs_of(told.src, told.dst)
    told = told[np.sort(best_of(ends, np.arange(len(told))))]  # the last word on each pair
    told = told[told.kind != WITHDRAWAL]
    steps = told[told.kind == Kind.ODOMETRY]
    replaced, expected = np.unique(robot_of(steps.src)), planned.factors
    others = ~np.isin(robot_of(planned.keys), replaced)
    stamps = np.full(len(others), NO_STAMP) if planned.stamps is None else planned.stamps
    keys, first = np.unique(
        np.concatenate([planned.keys[others], steps.src, steps.dst]), return_index=True
    )
    stamps = np.concatenate([stamps[others], steps.src_stamp, steps.dst_stamp])[first]
    stale = (expected.kind == Kind.ODOMETRY) & np.isin(robot_of(expected.src), replaced)
    factors = Factors.concatenate([expected[~stale], told])
    factors = factors[np.isin(factors.src, keys) & np.isin(factors.dst, keys)]
    seen = planned.observations
    seen = seen[
        np.isin(seen.src, keys) & np.isin(seen.dst, [*keys, *planned.landmarks]) | seen.is_prior
    ]
    return PoseGraph(keys, symbols_of(keys), factors, None, None, stamps, seen, planned.landmarks)
