"""How far a team's errors are from what is stated, and which source's are far worse than that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.geometry import se3, so3
from cord_ros.outliers.evidence import MEDIAN_CHI2, ErrorModel
from cord_ros.outliers.loops import Loops, Tested
from cord_ros.store.chains import GaussianEdges
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING

_GUESSES = 10 ** np.arange(0, 2.1, 0.5)  # of the scale, where loops are few


def estimate_noise(
    graph: TeamGraph, edges: GaussianEdges, closures: Ints, loops: Loops, short: Tested
) -> Work[tuple[ErrorModel, Floats]]:
    """The team's errors, and for each closure the excess of its source's variance over those."""
    spanned = graph.before(graph.touched(graph.constraints))
    poses = loops.reckoned.offset[spanned]
    planar = bool(se3.is_planar(np.concatenate([poses, edges.measurement[closures]])).all())
    errors = ErrorModel.of(edges.covariance[closures], planar).on(poses, graph.piece[spanned])
    chi2, telling = _misfit(loops, short, errors)
    excess, long = np.ones(len(closures)), None
    scales = _by_source(loops, short, chi2, telling, TUNING.least_loops)
    if max(scales.values(), default=0) > TUNING.noisy or telling.sum() < TUNING.least_loops:
        long = yield from loops.test(
            *loops.neighbours(np.arange(len(loops)), 3, 2.0 * graph.length)
        )
        excess = _excess(loops, long, errors, scales)
    telling &= (excess[short.a] == 1) & (excess[short.b] == 1)
    if long is None or telling.sum() >= TUNING.least_loops:
        scale = _scale_of(chi2[telling])
    else:
        scale = _by_long_loops(loops, long, (excess[long.a] == 1) & (excess[long.b] == 1), errors)
    low, high = TUNING.scale_limits
    return replace(errors, scale=max(scale, low) if scale <= high else 1.0), excess


def _misfit(loops: Loops, tested: Tested, errors: ErrorModel) -> tuple[Floats, Bools]:
    """Each loop's chi2 over its median, and whether that may tell of the noise."""
    chi2 = gaussians.mahalanobis(tested.covariance, tested.residual)[0]
    plausible = so3.norm(tested.residual[:, :3]) < TUNING.plausible_turn
    return chi2 / MEDIAN_CHI2[errors.freedom], plausible & ~loops.repeats(tested.a, tested.b)


def _scale_of(misfit: Floats, least: int = TUNING.least_loops) -> float:
    """Climb from the smallest until the median of those inside the gate fits the scale."""
    ordered, gate = np.sort(misfit), TUNING.gate / MEDIAN_CHI2[6]
    inside, before = max(len(ordered) // 4, least), 0
    while inside > before:
        scale = float(ordered[inside // 2])
        inside, before = int(np.searchsorted(ordered, gate * max(scale, 1.0))), inside
    return scale


def _by_source(
    loops: Loops, tested: Tested, misfit: Floats, telling: Bools, least: int
) -> dict[int, float]:
    """The scale of each source that has so many loops of its own closures."""
    author = loops.author[tested.a]
    own = telling & (author == loops.author[tested.b])
    sources, counts = np.unique(author[own], return_counts=True)
    return {s: _scale_of(misfit[own & (author == s)], least) for s in sources[counts >= least]}


def _excess(loops: Loops, long: Tested, errors: ErrorModel, scales: dict[int, float]) -> Floats:
    """Odometry is no worse than the best source finds it. Any more is in the closures."""
    misfit, telling = _misfit(loops, long, errors)
    witnesses = _by_source(loops, long, misfit, telling, TUNING.witnesses) | scales
    pieces = loops.pieces(np.arange(len(loops)))
    attested, excess = np.full(pieces.max() + 1, np.inf), np.ones(len(loops))
    for source, scale in witnesses.items():
        along = loops.pieces(long.a[telling & (loops.author[long.a] == source)])
        attested[along] = np.minimum(attested[along], max(scale, 1.0))
    for source, scale in scales.items():
        own = loops.author == source
        if (ratio := scale / np.median(attested[pieces[own]].min(axis=1))) > TUNING.noisy:
            excess[own] = ratio
    return excess


def _by_long_loops(loops: Loops, long: Tested, sound: Bools, errors: ErrorModel) -> float:
    """Where closures are too sparse for short loops. It can only raise the scale."""
    misfit, telling = _misfit(loops, long, errors)
    telling &= sound
    telling &= so3.norm(long.residual[:, 3:]) ** 2 < TUNING.near_loop * errors.extent[3:].sum()
    if 3 * telling.sum() < sound.sum():
        return 1.0
    if telling.sum() >= TUNING.least_loops:
        scale = _scale_of(misfit[telling])
    else:  # the likeliest, where each step away from what is stated is doubted
        residual, covariance = long.residual[telling], long.covariance[telling]
        odds = np.array(
            [replace(errors, scale=s).log_odds(residual, covariance)[0] for s in _GUESSES]
        )
        evidence = np.logaddexp(odds, 0).sum(axis=1) + np.log(TUNING.doubt) * np.arange(len(odds))
        scale = float(_GUESSES[evidence.argmax()])
    return scale if scale > TUNING.overstated else 1.0
