"""What front-ends get wrong: noise, and closures between places that only look alike."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.geometry import se3, so3
from cord_ros.solver.initialise import chordal_start
from cord_ros.support.arrays import Bools, Floats, Ints

# A false closure misplaces its pose by at least both of these.
_FAR_METRES = 2.0
_FAR_SIGMAS = 10.0
_CANDIDATES = 64  # pairs of runs drawn, of which the most alike in shape is taken
_TIE = 1e-3  # metres. Many pairs are equally alike, and rounding must not choose among them
_PATIENCE = 500  # fruitless draws in a row


def with_noise(relative: Floats, information: Floats, random: np.random.Generator) -> Floats:
    """Poses with Gaussian error on each measured axis."""
    precision = np.einsum("...ii->...i", information)
    sigma = (precision > 0) / np.sqrt(np.where(precision > 0, precision, 1.0))
    return relative @ se3.exp(sigma * random.standard_normal((len(relative), 6)))


def with_false_closures(
    graph: PoseGraph, share: float, group: int = 1, seed: int = 0
) -> tuple[PoseGraph, Bools]:
    """The graph with false closures making up `share` of its closures, and which factors they are.

    Each imitates a true closure: its measurement, its information, and whether it joins two
    robots. Runs of `group` join consecutive poses and agree with one another. No two closures
    join the same poses, and the factors are shuffled. Without a truth the chordal start stands in.
    """
    if not 0 <= share < 1:
        raise CordError(f"the share of false closures must be from 0 to below 1, not {share}")
    if group < 1:
        raise CordError(f"a group of false closures has at least 1 member, not {group}")
    true = graph.factors[graph.factors.kind == Kind.CLOSURE]
    if share and not len(true):
        raise CordError("the graph has no closure for false ones to imitate")
    random = np.random.default_rng(seed)
    forger = _Forger(graph, true, random)
    wanted = round(len(true) * share / (1 - share))
    runs = [forger.run(min(group, wanted - made)) for made in range(0, wanted, group)]
    factors = Factors.concatenate([graph.factors, *runs])
    order = random.permutation(len(factors))
    return replace(graph, factors=factors[order]), order >= len(graph.factors)


class _Forger:
    def __init__(self, graph: PoseGraph, true: Factors, random: np.random.Generator) -> None:
        self._keys, self._true, self._random = graph.keys, true, random
        self._truth = chordal_start(graph) if graph.truth is None else graph.truth
        _, self._first, self._sizes = np.unique(
            robot_of(graph.keys), return_index=True, return_counts=True
        )
        tau = noise.isotropic_weights(true.information)[1]
        self._far = np.maximum(_FAR_METRES, _FAR_SIGMAS / np.sqrt(np.where(tau > 0, tau, np.inf)))
        self._joined = set(_pairs(graph.rows(graph.factors.src), graph.rows(graph.factors.dst)))

    def run(self, length: int) -> Factors:
        long_enough = np.flatnonzero(self._sizes >= length)
        for _ in range(_PATIENCE if len(long_enough) else 0):
            row = self._random.integers(len(self._true))
            apart = robot_of(self._true.src[row]) != robot_of(self._true.dst[row])
            robots = np.resize(self._random.permutation(long_enough)[: 1 + apart], 2)
            src, dst, believed = self._alike(robots, length, self._true.measurement[row])
            information = self._true.information[row]
            measurement = with_noise(believed, information, self._random)
            error: Floats = measurement - se3.between(self._truth[src], self._truth[dst])
            pairs = set(_pairs(src, dst))
            fresh = src[0] != dst[0] and self._joined.isdisjoint(pairs)
            if fresh and so3.norm(error[:, :3, 3]).min() >= self._far[row]:
                self._joined |= pairs
                ends = self._keys[src], self._keys[dst]
                return Factors.of(Kind.CLOSURE, *ends, measurement, information)
        raise CordError(f"the graph is too small for so many false closures in runs of {length}")

    def _alike(self, robots: Ints, length: int, middle: Floats) -> tuple[Ints, Ints, Floats]:
        """Two runs of poses, and how they would lie if their middles were `middle` apart."""
        room = self._sizes[robots] - length + 1
        starts = self._first[robots] + self._random.integers(room, size=(_CANDIDATES, 2))
        src, dst = starts.T[:, :, None] + np.arange(length)
        here, there = (
            se3.between(self._truth[rows[:, [length // 2] * length]], self._truth[rows])
            for rows in (src, dst)
        )
        believed = se3.between(here, middle @ there)
        unlikeness = so3.norm(believed[..., :3, 3]).max(axis=1)
        best = np.argmax(unlikeness <= unlikeness.min() + _TIE)
        return src[best], dst[best], believed[best]


def _pairs(src: Ints, dst: Ints) -> list[tuple[int, int]]:
    return list(zip(np.minimum(src, dst).tolist(), np.maximum(src, dst).tolist(), strict=True))
