"""The cost of a batch of factors, whatever their kinds, under the chosen metric."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.costs import Chordal, EdgeCost, Geodesic, isotropic
from cord_ros.factors.kinds import KINDS, PARTIAL
from cord_ros.support.arrays import Floats, Ints


class _ByKind:
    """The metric's cost on the rows of whole poses, and their own on those of other kinds."""

    def __init__(self, parts: list[tuple[Ints, EdgeCost]]) -> None:
        self.scale, self._parts = parts[0][1].scale, parts

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        wrench, chi2 = np.empty((len(relative), 6)), np.empty(len(relative))
        for rows, cost in self._parts:
            wrench[rows], chi2[rows] = cost.wrench(relative.take(rows, axis=0))
        return wrench, chi2

    def stiffness(self, relative: Floats) -> Floats:
        stiffness = np.empty((len(relative), 6, 6))
        for rows, cost in self._parts:
            stiffness[rows] = cost.stiffness(relative.take(rows, axis=0))
        return stiffness


def by_kind(
    metric: Callable[[Floats, Floats], EdgeCost],
    measurement: Floats,
    information: Floats,
    factors: Factors,
) -> EdgeCost:
    """`factors` are the first of these rows. Those that have a cost of their own get that."""
    others = [
        (rows, traits.cost(*factors.values(rows)))
        for number, traits in KINDS.items()
        if traits.cost and len(rows := np.flatnonzero(factors.kind == number))
    ]
    if not others:
        return metric(measurement, information)
    whole = np.delete(np.arange(len(measurement)), np.flatnonzero(PARTIAL[factors.kind]))
    return _ByKind([(whole, metric(measurement[whole], information[whole])), *others])


def edge_cost(factors: Factors, metric: str, weights: str) -> EdgeCost:
    """The cost of factors whose information is already positive definite where measured."""

    def cost(measurement: Floats, information: Floats) -> EdgeCost:
        if metric == "chordal":
            return Chordal(measurement, information)
        if weights == "isotropic":
            return Geodesic(measurement, isotropic(*noise.isotropic_weights(information)))
        return Geodesic(measurement, noise.completed(information))

    return by_kind(cost, factors.measurement, factors.information, factors)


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
