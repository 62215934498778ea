"""A first verdict on one new constraint, from what the map expects. A review has the last word."""

from __future__ import annotations

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import PARTIAL
from cord_ros.factors.metric import edge_cost, equivalent_information
from cord_ros.geometry import se3
from cord_ros.interface.views import Verdict
from cord_ros.outliers.outcome import SourceQuality
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats
from cord_ros.tuning import TUNING


def confirms(constraint: Factors, relative: Floats, scale: float, settings: Settings) -> bool:
    """Whether it lies within its own noise of the map."""
    chi2 = edge_cost(constraint, settings.metric, settings.weights).wrench(relative)[1]
    return bool(chi2[0] < TUNING.gate * scale)


def innovation(constraints: Factors, relative: Floats, covariance: Floats) -> Floats:
    """The chi2 of each, by its own noise and the map's `covariance` of its ends together."""
    cost = edge_cost(constraints, "geodesic", "full")
    wrench, chi2 = cost.wrench(relative)
    held = np.linalg.solve(np.eye(6) + cost.stiffness(relative) @ covariance, wrench[..., None])
    return chi2 - np.einsum("ni,ni->n", wrench, (covariance @ held)[..., 0])


def verdict(
    constraint: Factors,
    relative: Floats,
    covariance: Floats,
    source: SourceQuality,
    settings: Settings,
) -> Verdict:
    """The map has `relative` for the ends, with this covariance. WAITING if that is no proof."""
    if PARTIAL[constraint.kind[0]]:
        return (
            Verdict.KEPT
            if innovation(constraint, relative, covariance)[0] < TUNING.gate
            else Verdict.WAITING
        )
    if (errors := source.errors) is None:
        return Verdict.WAITING
    noise = gaussians.inverse(equivalent_information(constraint, settings.metric, settings.weights))
    residual = se3.log(se3.between(constraint.measurement, relative))
    (odds,), (chi2,), _ = errors.log_odds(residual, covariance + source.excess * noise)
    if odds + source.odds > TUNING.margin and chi2 < TUNING.blunder * max(errors.scale, 1.0):
        return Verdict.KEPT
    return Verdict.REJECTED if odds < TUNING.gross else Verdict.WAITING
