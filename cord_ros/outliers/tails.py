"""True errors have a long tail, and least squares has no use for it."""

from __future__ import annotations

import numpy as np

from cord_ros.outliers.clusters import Clusters
from cord_ros.outliers.fit import settle
from cord_ros.outliers.outcome import trust_at
from cord_ros.outliers.verdicts import Judgement
from cord_ros.store.outline import Outline
from cord_ros.support.arrays import Floats, Ints
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING

_SPRUNG = 4.0  # times the chi2
_REWEIGHINGS = 3


def shares(
    outline: Outline, verdicts: Judgement, closures: Ints, clusters: Clusters
) -> Work[tuple[Floats, Floats]]:
    """The knots, and how far each closure counts. That is 0 or 1 for nearly all."""
    problem, trial, kept = outline.problem, verdicts.trial, verdicts.used[closures]
    trust, gate = trust_at(clusters.errors.scale), TUNING.gate * max(clusters.errors.scale, 1.0)
    poses, weight = verdicts.fit.poses, verdicts.used.astype(float)

    def misfit(share: Floats) -> Work[Floats]:
        nonlocal poses
        if (weight[closures] != trust * share).any():
            weight[closures] = trust * share
            poses = (yield from settle(problem, weight, poses)).poses
        return problem.chi2(poses)[closures]

    # A few steps of odometry give way to any closure. Either may be at fault, so they meet halfway.
    odd = clusters.short[verdicts.cluster] & trial.vague & (trial.chi2 >= 2 * TUNING.gate)
    share = kept * np.where(odd, np.exp(-trial.vagueness.clip(0, 30) / 3), 1.0)
    chi2 = yield from misfit(share)
    tail = kept & (chi2 >= gate) & ~odd
    share[tail] = 0.0
    # A few that disagree may close a loop between them. The map then springs away without them.
    if (tail & ~clusters.short[verdicts.cluster]).any():
        without = yield from misfit(share)
        needed = tail & (without > _SPRUNG * chi2)
        share[(without >= gate) & ~odd] = 0.0  # and those that leant on them
        for _ in range(_REWEIGHINGS * needed.any()):
            share[needed] = gate / np.maximum(chi2[needed], gate)
            chi2 = yield from misfit(share)
    return poses, share
