"""How observations err: mostly as they state, with a long tail, and ranges with a common bias."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import edge_cost
from cord_ros.geometry import so3
from cord_ros.observations.tuning import TUNING
from cord_ros.support.arrays import Floats, Ints, transposed


def freedom(factors: Factors) -> Ints:
    """The number of values that each measures."""
    stated = (np.einsum("nii->ni", factors.information) > 0).sum(axis=1)
    return np.where(factors.kind == Kind.RANGE, 1, stated)


def per_axis(chi2: Floats, freedom: Ints) -> Floats:
    """A chi2 as that of one degree of freedom which is about as far out in the tail."""
    return chi2 / (0.7 + 0.3 * freedom)


def noise_scale(chi2: Floats, freedom: Ints) -> float:
    """True over stated variance, by the median. What is stated is never thought too loose."""
    usual = freedom * (1 - 2 / (9 * freedom)) ** 3
    return max(float(np.median(chi2 / usual)), 1.0) if len(chi2) else 1.0


def chi2_of(factors: Factors, relative: Floats) -> Floats:
    return edge_cost(factors, "geodesic", "full").wrench(relative)[1]


def weights(factors: Factors, chi2: Floats) -> Floats:
    """How far each counts."""
    chi2 = per_axis(chi2, freedom(factors))
    return TUNING.whole / np.maximum(chi2, TUNING.whole) * (chi2 < TUNING.false)


def drift_at(covariance: Floats, points: Floats) -> Floats:
    """(n, 2) the mean variance of a turn and of these points, given that of a twist."""
    lever = np.concatenate([-so3.hat(points), np.broadcast_to(np.eye(3), (len(points), 3, 3))], 2)
    blocks = covariance[:, :3, :3], lever @ covariance @ transposed(lever)
    return np.column_stack([np.einsum("nii->n", block) / 3 for block in blocks])


def widened(factors: Factors, drift: Floats) -> Factors:
    """With the variances of `drift_at` added to their own."""
    added = np.eye(6) + factors.information * np.repeat(drift, 3, axis=1)[:, None, :]
    return replace(factors, information=np.linalg.solve(added, factors.information))
