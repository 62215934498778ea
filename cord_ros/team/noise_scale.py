"""How far the stated covariances are off, going by the small loops that closures make in pairs.

Those loops do not depend on drift, nor on which closures the optimiser has believed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.graph.factors import Kind
from cord_ros.team.consensus import GATE, Claims
from cord_ros.team.local_graph import LocalGraph

_MEDIAN_CHI2 = 5.35  # six degrees of freedom
_LEAST_LOOPS = 12
_LOOSE_MARGIN = 30.0  # small loops cannot show bias, so tighten far less than they suggest
LIMITS = (1e-3, 1e4)


def estimate(graph: LocalGraph) -> tuple[float, int]:
    """True variance over stated variance, and how many loops say so."""
    frames = graph.frames()
    src, dst = frames[graph.problem.src], frames[graph.problem.dst]
    edges = np.flatnonzero((graph.factors.kind == Kind.CLOSURE) & (src >= 0) & (dst >= 0))
    if len(edges) < 2:
        return 1.0, 0
    claims = Claims(graph, edges, graph.factors.dst[edges] > graph.factors.src[edges])
    a, b = claims.neighbours(3)
    sides = np.sort(np.stack([src[edges], dst[edges]], axis=1))
    comparable = (sides[a] == sides[b]).all(axis=1)
    a, b = a[comparable], b[comparable]
    if len(a) < _LEAST_LOOPS:
        return 1.0, 0
    scale, loops = _lowest_mode(claims.loop_chi2(a, b))
    if scale < 1.0:
        # Loose closures alone are no reason to tighten: odometry must beat its covariance too.
        scale = min(_LOOSE_MARGIN * _lowest_mode(claims.loop_chi2(a, b, stated=0.0))[0], 1.0)
    return (float(np.clip(scale, *LIMITS)), loops) if loops >= _LEAST_LOOPS else (1.0, 0)


def _lowest_mode(chi2: Floats) -> tuple[float, int]:
    """Climb from the small values until the median of those inside the gate fits the scale."""
    ordered = np.sort(chi2)
    inside = len(ordered) // 5 + 1
    for _ in range(50):
        scale = float(ordered[inside // 2]) / _MEDIAN_CHI2
        inside = max(inside, int(np.searchsorted(ordered, GATE * scale)))
    return scale, inside


def pooled(estimates: Sequence[tuple[float, int]]) -> float:
    """The median of the robots' estimates, each counted once a loop."""
    ordered = sorted(estimates)
    counts = np.cumsum([loops for _, loops in ordered])
    return ordered[int(np.searchsorted(counts, counts[-1] / 2))][0] if counts[-1] else 1.0
