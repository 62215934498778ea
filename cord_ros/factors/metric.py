"""The cost of a batch of factors, whatever their kinds, under the chosen metric."""

from __future__ import annotations

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.costs import Chordal, EdgeCost, Geodesic, isotropic
from cord_ros.factors.kinds import KINDS, PARTIAL
from cord_ros.support.arrays import Floats, Ints


class _ByKind:
    """The metric's cost, but for the rows whose kinds have a cost of their own."""

    def __init__(self, metric: EdgeCost, others: list[tuple[Ints, EdgeCost]]) -> None:
        self.scale, self._metric, self._others = metric.scale, metric, others

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        wrench, chi2 = self._metric.wrench(relative)
        for rows, cost in self._others:
            wrench[rows], chi2[rows] = cost.wrench(relative[rows])
        return wrench, chi2

    def stiffness(self, relative: Floats) -> Floats:
        stiffness = self._metric.stiffness(relative)
        for rows, cost in self._others:
            stiffness[rows] = cost.stiffness(relative[rows])
        return stiffness


def by_kind(metric: EdgeCost, factors: Factors) -> EdgeCost:
    """`factors` are the first of the metric's rows."""
    others = [
        (rows, traits.cost(*factors.values(rows)))
        for number, traits in KINDS.items()
        if traits.cost and len(rows := np.flatnonzero(factors.kind == number))
    ]
    return _ByKind(metric, others) if others else metric


def edge_cost(factors: Factors, metric: str, weights: str) -> EdgeCost:
    """The cost of factors whose information is already positive definite where measured."""
    measurement, information = factors.measurement, factors.information
    cost: EdgeCost
    if metric == "chordal":
        cost = Chordal(measurement, information)
    elif weights == "isotropic":
        cost = Geodesic(measurement, isotropic(*noise.isotropic_weights(information)))
    else:
        cost = Geodesic(measurement, noise.completed(information))
    return by_kind(cost, factors)


def equivalent(information: Floats, metric: str, weights: str) -> Floats:
    """Positive definite weights under which the geodesic cost is this cost, for small residuals."""
    if (metric, weights) == ("geodesic", "full"):
        information = noise.completed(information)
    else:
        kappa, tau = noise.isotropic_weights(information)
        information = isotropic((1 + (metric == "chordal")) * kappa, tau)
    return information + noise.MIN_INFORMATION * np.eye(6)


def equivalent_information(factors: Factors, metric: str, weights: str) -> Floats:
    """As `equivalent`. The metric has no say in the kinds that have their own cost."""
    information = equivalent(factors.information, metric, weights)
    if (partial := PARTIAL[factors.kind]).any():
        information[partial] = equivalent(factors.information[partial], "geodesic", "full")
    return information
