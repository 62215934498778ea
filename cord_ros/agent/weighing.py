"""First verdicts on the observations that no review has seen, all at once.

They come too fast for an impulse each. So each is weighed against the map as it is, and weighed
again with every batch until a review has had its say.
"""

from __future__ import annotations

import numpy as np

from cord_ros.dynamics.cord import Cord
from cord_ros.dynamics.impulse import Impulse
from cord_ros.factors.kinds import OBSERVED
from cord_ros.geometry import se3
from cord_ros.inputs.corrections import Correction
from cord_ros.interface.views import Verdict
from cord_ros.observations import errors
from cord_ros.outliers import gate
from cord_ros.support.arrays import Ints, best_of, mixed
from cord_ros.support.work import Work, judging

_MOST_ASKED = 6  # pairs for which the coarse mass is asked how far the map may have drifted


def weigh_observations(cord: Cord, scale: float) -> Work[None]:
    """`scale`: their true over their stated variance."""
    state, constraints = cord.state, cord.state.graph.constraints
    new = np.flatnonzero(~constraints.tested & OBSERVED[constraints.kind])
    before, constraints.weight[new], constraints.verdict[new] = (
        constraints.weight[new],
        0.0,
        Verdict.WAITING,
    )
    # Reviews join frames.
    rows = new[state.frames(constraints.src[new]) == state.frames(constraints.dst[new])]
    if len(rows):
        constraints.weight[new] = before  # the mass may have to be made with them
        weight = yield from _weights(cord, rows, scale)
        trusted = state.graph.store.corrections.under(Correction.TRUST)
        weight[np.isin(constraints.name[rows], trusted) | (not state.settings.robust)] = 1.0
        constraints.weight[new] = 0.0
        constraints.weight[rows], constraints.verdict[rows[weight > 0]] = weight, Verdict.KEPT
    if not np.allclose(before, constraints.weight[new]):
        cord.restring()


def _weights(cord: Cord, rows: Ints, scale: float) -> Work[np.ndarray]:
    state, constraints = cord.state, cord.state.graph.constraints
    factors, src, dst = (
        state.graph.constraint_factors(rows),
        constraints.src[rows],
        constraints.dst[rows],
    )
    relative = se3.between(state.poses(src), state.poses(dst))
    weight = errors.weights(factors, errors.chi2_of(factors, relative) / scale)
    yield judging(len(rows))

    # Where the newest of a pair misses, the map may be at fault, after a long time without any.
    owners = (state.knots.trajectory[state.bodies.knot[end]] for end in (src, dst))
    pair = mixed(*owners, factors.dst * state.graph.is_landmark(dst))
    newest = np.sort(best_of(pair, 1.0 * rows))[::-1]
    for row in newest[(weight[newest] < 1) & (constraints.weight[rows[newest]] == 0)][:_MOST_ASKED]:
        mass = yield from cord.coarse.prepared()
        covariance = Impulse(state, mass, rows[row]).covariance
        own = np.flatnonzero((pair == pair[row]) & (constraints.weight[rows] == 0))
        chi2 = gate.innovation(factors[own], relative[own], covariance / scale)
        # Even with a small weight, a blocked range would bend so loose a map to suit it.
        weight[own[errors.weights(factors[own], chi2 / scale) == 1]] = 1.0
        yield 2 * (judging(1) + mass.work)
    return weight
