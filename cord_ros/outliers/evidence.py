"""How much more likely a residual is of a true closure than of a false one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats, Ints, mixed
from cord_ros.tuning import TUNING

MEDIAN_CHI2 = {3: 2.37, 6: 5.35}  # by degrees of freedom
_PAIRS = 256


@dataclass(frozen=True)
class ErrorModel:
    """True residuals follow Student's t. False ones are from anywhere, or are near misses."""

    scale: float  # true over stated variance
    freedom: int  # 3 on a plane
    stated: Floats  # (6,) the variances of a typical closure
    extent: Floats  # (6,) the mean square of one pose as seen from another

    @classmethod
    def of(cls, closures: Floats, planar: bool) -> ErrorModel:
        """From the closures' covariances. It knows no map and no scale yet."""
        stated = np.median(np.einsum("nii->ni", closures), axis=0)
        stated[se3.OFF_PLANE] *= not planar
        return cls(1.0, 3 if planar else 6, stated, np.zeros(6))

    def on(self, poses: Floats, parts: Ints) -> ErrorModel:
        """For a map whose poses are each in the frame of their part."""
        order = np.argsort(parts, kind="stable")
        first = np.linspace(0, len(poses) - 1, _PAIRS).astype(np.int64)
        low, high = (parts[order].searchsorted(parts[first], side) for side in ("left", "right"))
        second = order[low + mixed(np.arange(1, _PAIRS + 1)) % (high - low)]
        apart = se3.log(se3.between(poses[first], poses[second]))
        return replace(self, extent=(apart**2).mean(axis=0))

    def _false_covariances(self) -> tuple[Floats, Floats]:
        """Of a closure from anywhere, which is as far out as two poses drawn at random are apart,
        and of a near miss. On a flat map, agreement along the other three axes counts for little.
        """
        least = TUNING.least_miss**2 * self.stated
        anywhere = np.maximum(self.extent, np.maximum(self.scale * least, self.stated))
        near_miss = np.minimum(anywhere, np.sqrt(anywhere * least * max(self.scale, 1.0)))
        return np.diag(anywhere), np.diag(near_miss)

    def log_odds(self, residual: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """The log of the ratio of the two densities; chi2 by the stated covariance or the true one,
        whichever is wider; and the log volume of the stated one.

        A sharp prediction that comes true is strong evidence. A vague one is none, either way.
        """
        anywhere, near_miss = self._false_covariances()
        turns = np.einsum("nii->ni", covariance)[:, :3] @ (self.stated[:3] > 0)
        covariance = self.scale * covariance
        chi2, volume = gaussians.mahalanobis(covariance, residual)

        def density(wider: Floats | float) -> Floats:
            return self._log_density(chi2 / wider, volume + 0.5 * self.freedom * np.log(wider))

        # A bias adds up with the steps of a loop, and noise only with their square root.
        steps = np.maximum(turns / self.stated[:3].sum() - 1, 0)
        biased = 1 + TUNING.bias**2 * steps
        # Odometry that is fit to steer by is not biased by radians, however long the loop.
        turned = (residual[:, :3] ** 2).sum(axis=1) / TUNING.plausible_turn**2
        if_true = np.logaddexp(density(1.0), density(biased) + np.log(TUNING.doubt) - turned / 2)
        # The bias only adds to the tail.
        if_true -= np.log1p(TUNING.doubt * biased ** (-self.freedom / 2))
        # Short loops may be quiet by luck, so what was stated is never ruled out.
        for power in (1, 2) if self.scale < 1 else ():
            looser = density(self.scale ** (-power / 2))
            if_true = np.logaddexp(if_true, looser + power * np.log(TUNING.doubt))
        far, far_volume = gaussians.mahalanobis(covariance + anywhere, residual)
        if_false = np.logaddexp(
            self._log_density(np.minimum(far, self.freedom), far_volume),
            self._log_density(*gaussians.mahalanobis(covariance + near_miss, residual)),
        )
        odds = np.nan_to_num(if_true - if_false + np.log(2), nan=-np.inf)
        return odds, chi2 * min(self.scale, 1.0), volume - 3 * np.log(self.scale)

    def _log_density(self, chi2: Floats, volume: Floats) -> Floats:
        return -volume - 0.5 * (TUNING.tails + self.freedom) * np.log1p(chi2 / TUNING.tails)
