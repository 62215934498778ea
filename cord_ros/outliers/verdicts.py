"""Which closures are true: the map grows from odometry, the best-attested closures first.

Each round fits the closures kept so far, and asks of every closure how likely its residual is
under the fit of the others. The bar for coming in falls from round to round, and a closure that
later ones contradict goes out again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.geometry import se3
from cord_ros.outliers import frames
from cord_ros.outliers.bootstrap import Bootstrap
from cord_ros.outliers.clusters import Clusters
from cord_ros.outliers.evidence import ErrorModel
from cord_ros.outliers.fit import Fit, settle
from cord_ros.outliers.fixes import onto_positions
from cord_ros.outliers.relaxation import untwisted
from cord_ros.solver.linear import spanning_forest
from cord_ros.store.chains import GaussianEdges
from cord_ros.store.outline import Outline
from cord_ros.support.arrays import Bools, Floats, Ints, median_rows
from cord_ros.support.work import Work, algebra, judging
from cord_ros.tuning import TUNING

_BATCH = 1500  # closures


@dataclass(frozen=True)
class Trial:
    """What one round finds of each closure."""

    odds: Floats  # the log of the odds that it is true, going by all the others
    chi2: Floats  # by those
    residual: Floats  # by the others, without its cluster; zero if they do not join its ends
    vagueness: Floats  # the log of the volume by which their prediction exceeds its noise
    vague: Bools  # the others say little of it, so it would bend the map
    apart: Bools  # its ends are in different parts
    bridge: Bools  # they are, but for its cluster

    @property
    def weighty(self) -> Bools:
        return self.vague | (self.odds < TUNING.gross)


@dataclass(frozen=True)
class Judgement:
    used: Bools  # of the outline's edges
    fit: Fit  # of nearly those
    bootstrap: Bootstrap
    cluster: Ints  # of each closure
    trial: Trial  # the last
    possible: Bools  # the odometry alone does not speak against the closure


class Growth:
    """Arrays have a row for each of the outline's `closures`, whose clusters are `cluster`.

    `previous` has the ids of the closures in the map that the robot is steering by, if it is.
    """

    def __init__(
        self,
        outline: Outline,
        closures: Ints,
        clusters: Clusters,
        cluster: Ints,
        previous: Ints | None,
    ) -> None:
        self._outline, self._closures, self._clusters, self._cluster = (
            outline,
            closures,
            clusters,
            cluster,
        )
        self._kept = np.zeros(len(closures), bool)
        self._admissions = np.zeros(len(closures), int)
        self._bar = TUNING.first_bar
        self._volume = _volume(outline.covariance[closures])
        self._leaning = np.zeros(len(closures))
        if previous is not None:
            standing = np.bincount(cluster, np.isin(outline.ids[closures], previous))[cluster] > 0
            self._leaning = np.where(standing, TUNING.margin, -TUNING.margin)

    def decide(self, poses: Floats, trusted: Bools, refuted: Bools) -> Work[Judgement]:
        """The `refuted` edges are position priors that stay out."""
        outline, used, sound = self._outline, trusted.copy(), poses
        left, possible = TUNING.rounds, None
        while True:
            left -= 1
            poses, fixes = onto_positions(outline, poses, used | refuted)
            used |= fixes
            poses = yield from untwisted(outline, used, poses)
            fit = yield from settle(outline.problem, used.astype(float), poses)
            poses, bootstrap = fit.poses, Bootstrap(outline, used, fit)
            yield bootstrap.cost
            part = frames.parts_of(outline, used)
            trial = self._weigh(bootstrap, poses, part)
            possible = trial.odds > 0 if possible is None else possible
            yield judging(len(self._kept))
            leaving, coming, bridges = self._revise(trial, part)
            changes = leaving | coming
            slight = changes.mean() <= TUNING.slight_change and not (changes & trial.weighty).any()
            if slight or left:
                # A false closure can leave the map in a twist that outlasts it.
                sound = poses if coming.any() or fixes.any() else sound
                poses = sound = frames.joined(outline, sound, part, self._closures[bridges])
                self._kept ^= changes
                self._admissions += coming
                used[self._closures] = self._kept
            if (slight and not self._bar) or not left:
                return Judgement(used, fit, bootstrap, self._cluster, trial, possible)
            del fit, bootstrap  # they are large

    def _weigh(self, bootstrap: Bootstrap, poses: Floats, part: Ints) -> Trial:
        outline, kept, cluster = self._outline, self._kept, self._cluster
        errors = self._clusters.errors.on(poses, part[:-1])
        apart = part[outline.src[self._closures]] != part[outline.dst[self._closures]]
        odds, volume = np.zeros(len(kept)), np.full(len(kept), np.inf)
        together, chi2, misses = volume.copy(), odds.copy(), np.zeros((len(kept), 6))
        bridge = apart.copy()
        if kept.any():
            group = np.unique(cluster[kept], return_inverse=True)[1]
            edges, middle = self._closures[kept], median_rows(group)
            alone, (residual, covariance) = bootstrap.left_out(edges, group, middle)
            # A cluster's closures share much of their error, so it does not average out.
            shared = 1 - 1 / np.bincount(group)[:, None, None]
            whole = residual, covariance + shared * outline.covariance[edges[middle]]
            odds[kept], chi2[kept], volume[kept] = errors.log_odds(*alone)
            together[kept] = errors.log_odds(*whole)[0][group]
            bridge[kept] = (np.einsum("nii->ni", covariance)[:, :3].min(axis=1) > np.pi)[group]
            misses[kept & ~bridge] = residual[group[~bridge[kept]]]
        if len(out := self._closures[~kept & ~apart]):
            src, dst = outline.src[out], outline.dst[out]
            relative = se3.between(poses[src], poses[dst])
            covariance = bootstrap.uncertainty(src, dst, relative) + outline.covariance[out]
            residual = se3.log(se3.between(outline.measurement[out], relative))
            rows = ~kept & ~apart
            odds[rows], chi2[rows], volume[rows] = errors.log_odds(residual, covariance)
            misses[rows] = residual

        members = np.bincount(cluster, kept, len(self._clusters))
        best = np.full(len(members), -np.inf)
        np.maximum.at(best, cluster, odds)
        backing = self._clusters.backing(members > 0, (members == 0) & (best < TUNING.gross))
        # A closure is judged with its cluster, and also by the rest of that cluster.
        odds += backing[cluster] * (members[cluster] == kept)
        together += backing[cluster]
        vague = (volume - self._volume > TUNING.vague) | (together < np.minimum(odds, 0))
        odds = np.minimum(odds, together)
        # A front-end that has made no blunder is believed on long loops.
        author = self._clusters.author[cluster]
        believed = np.bincount(author, chi2 >= TUNING.blunder)[author] == 0
        believed &= vague & (chi2 < TUNING.gate) & ~self._clusters.short[cluster]
        odds[believed] = np.maximum(odds[believed], TUNING.margin)
        return Trial(odds, chi2, misses, volume - self._volume, vague, apart, bridge)

    def _revise(self, trial: Trial, part: Ints) -> tuple[Bools, Bools, Ints]:
        """Which closures leave, which come, and which of those join two parts."""
        # Joining two parts bends neither, so it need not wait. Nor may a join that merely came
        # first outrank a better one: it is only lifted over even odds, and over its equals.
        lift = np.minimum(self._leaning.clip(0), np.maximum(TUNING.last_bar - trial.odds, 0.1))
        leaning = np.where(trial.bridge, lift, self._leaning * trial.vague)
        odds, kept = trial.odds + leaning, self._kept
        leaving = kept & (odds < 0)
        culprits = leaving & trial.weighty
        if culprits.any():  # until these are out, the others are misjudged
            worst = culprits & (odds <= odds[culprits].min() / 2)
            return worst, np.zeros_like(kept), np.empty(0, np.int64)

        waiting = ~kept & (self._admissions < TUNING.admissions)
        order = np.flatnonzero(waiting)[np.argsort(odds[waiting], kind="stable")]
        middle = order[median_rows(self._cluster[order])]
        typical = np.zeros(len(self._clusters))
        typical[self._cluster[middle]] = odds[middle]
        # A cluster comes whole.
        odds = np.where(trial.vague & (odds > 0), typical[self._cluster], odds)
        if (waiting & (odds > self._bar)).sum() <= TUNING.trickle * kept.sum():
            self._bar = min(self._bar, odds[waiting & trial.vague].max(initial=0.0)) / 2
            self._bar *= self._bar >= TUNING.last_bar
        coming = waiting & (odds > self._bar * trial.vague)
        # Rivals that came together left together. One at a time, the likelier stays.
        if (again := coming & trial.vague & (self._admissions > 0)).any():
            coming &= ~again | (self._cluster == self._cluster[again][odds[again].argmax()])
        # The middle of a cluster places a part best. Others then find out whether they agree.
        across = np.flatnonzero(coming & trial.apart)
        across = across[median_rows(self._cluster[across])]
        src, dst = (
            part[end[self._closures[across]]] for end in (self._outline.src, self._outline.dst)
        )
        bridges = across[spanning_forest(len(part), src, dst, odds[across])]
        return (
            leaving,
            coming & (~trial.apart | np.isin(self._cluster, self._cluster[bridges])),
            bridges,
        )


def judge_the_rest(
    outline: Outline, verdicts: Judgement, errors: ErrorModel, edges: GaussianEdges, closures: Ints
) -> Work[Bools]:
    """Whether each closure that a thinned outline leaves out agrees with its map."""
    spans, poses, kept = outline.spans, verdicts.fit.poses, np.zeros(len(closures), bool)
    part = frames.parts_of(outline, verdicts.used)
    errors = errors.on(poses, part[:-1]) if len(closures) else errors
    for start in range(0, len(closures), _BATCH):
        batch = closures[start : start + _BATCH]
        ends = edges.src[batch], edges.dst[batch]
        (first, second), (a, b) = zip(
            *((spans.interpolate(poses, end), spans.knot_of[end]) for end in ends)
        )
        between_knots = verdicts.bootstrap.uncertainty(a, b, se3.between(poses[a], poses[b]))
        spreads = ((b, between_knots), (a, spans.slack(ends[0])), (b, spans.slack(ends[1])))
        covariance = edges.covariance[batch] + sum(
            se3.carry_covariance(se3.between(second, poses[knot]), c) for knot, c in spreads
        )
        residual = se3.log(se3.between(edges.measurement[batch], se3.between(first, second)))
        odds, chi2, _ = errors.log_odds(residual, covariance)
        fits = chi2 < TUNING.gate
        kept[start : start + _BATCH] = (part[a] == part[b]) & (odds > 0) & fits
        yield judging(len(batch)) + 3 * algebra(len(batch))
    return kept


def _volume(covariance: Floats) -> Floats:
    return gaussians.mahalanobis(covariance, np.zeros((len(covariance), 6)))[1]
