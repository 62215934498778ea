"""Information matrices: their order, their repair and the isotropic weights they imply.

An axis with zero information is unmeasured. A planar factor leaves roll, pitch and z so.
"""

from __future__ import annotations

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.geometry.se3 import IN_PLANE, OFF_PLANE
from cord_ros.support.arrays import Bools, Floats, transposed

UNMEASURED_VARIANCE = 1e6  # and above, by the habit of ROS drivers
MIN_INFORMATION, MAX_INFORMATION = 1e-12, 1e14
_SWAP = [3, 4, 5, 0, 1, 2]
_MASKS = np.kron(np.eye(2), np.ones((3, 3))), np.eye(6)  # what each repair leaves
_MIN_EIGENVALUE = 1e-9  # of the matrix scaled to a unit diagonal


def swap_blocks(matrices: Floats) -> Floats:
    """Translation-first (..., 6, 6) to rotation-first, or back."""
    return matrices[..., _SWAP, :][..., _SWAP]


def diagonal_information(rotation_sigma: float, translation_sigma: float) -> Floats:
    return np.diag([rotation_sigma**-2] * 3 + [translation_sigma**-2] * 3)


def of_ranges(variance: Floats, planar: Bools | bool) -> Floats:
    """The information of ranges: alike along each axis in which they may point."""
    with np.errstate(all="ignore"):
        weight = np.select([variance > 0, variance == 0], [1 / variance, 0.0], np.nan)
    information = np.zeros((len(weight), 6, 6))
    information[:, 3, 3] = information[:, 4, 4] = weight
    information[:, 5, 5] = np.where(planar, 0.0, weight)
    return information


def _diagonal(matrices: Floats) -> Floats:
    return np.einsum("...ii->...i", matrices)


def _invert_measured(matrices: Floats, measured: Bools) -> Floats:
    keep = measured[:, :, None] & measured[:, None, :]
    eye = np.eye(matrices.shape[-1])
    padded = np.where(keep, matrices, eye)
    if not (padded * (1 - eye)).any():  # the usual case, and many times faster
        return keep * eye / _diagonal(padded)[:, :, None]
    return np.where(keep, np.linalg.inv(padded), 0.0)


def make_definite(matrices: Floats) -> tuple[Floats, Bools]:
    """Finite (n, 6, 6) made positive definite on the axes with a positive diagonal.

    The cross blocks go first, as that leaves the isotropic weights as they were; then all else
    off the diagonal. Also returns which matrices needed it.
    """
    measured = _diagonal(matrices) > 0
    keep = measured[:, :, None] & measured[:, None, :]
    out = np.where(keep, 0.5 * matrices + 0.5 * transposed(matrices), 0.0)
    repaired = np.asarray((_diagonal(matrices) < 0).any(axis=1))
    rows = np.flatnonzero((out * (1 - np.eye(6))).any(axis=(1, 2)))
    for mask in _MASKS:
        if not len(rows):
            break
        scale = np.sqrt(np.where(measured[rows], _diagonal(out[rows]), 1.0))
        with np.errstate(all="ignore"):
            unit = np.clip(out[rows] / scale[:, :, None] / scale[:, None, :], -2.0, 2.0)
            unit = np.where(keep[rows], unit, np.eye(6))
            # The least eigenvalue is at least the determinant over e, which is far cheaper.
            pivots = _diagonal(gaussians.root(unit)) ** 2
            unsure = ~(pivots.prod(axis=1) > 3 * _MIN_EIGENVALUE)
        rows = rows[unsure][np.linalg.eigvalsh(unit[unsure])[:, 0] < _MIN_EIGENVALUE]
        out[rows] *= mask
        repaired[rows] = True
    return out, repaired


def information_from_covariance(covariance: Floats) -> tuple[Floats, Bools]:
    """ROS covariances (n, 6, 6), translation first, to information, and which were repaired.

    Zero and huge variances give unmeasured axes. Non-finite input gives NaN, to be screened.
    """
    finite = np.asarray(np.isfinite(covariance).all(axis=(1, 2)))
    clean, repaired = make_definite(swap_blocks(np.where(finite[:, None, None], covariance, 0.0)))
    variance = _diagonal(clean)
    measured = (variance >= 1 / MAX_INFORMATION) & (variance < UNMEASURED_VARIANCE)
    information = _invert_measured(clean, measured)
    information[~finite] = np.nan
    return information, repaired


def covariance_from_information(information: Floats) -> Floats:
    """The inverse of `information_from_covariance`."""
    clean, _ = make_definite(information)
    measured = _diagonal(clean) > 0
    unmeasured = UNMEASURED_VARIANCE * np.eye(6) * ~measured[:, None, :]
    return swap_blocks(_invert_measured(clean, measured) + unmeasured)


def is_planar(information: Floats) -> Bools:
    diagonal = _diagonal(information)
    return (diagonal[:, OFF_PLANE].max(axis=1) <= 0) & (diagonal[:, IN_PLANE].min(axis=1) > 0)


def isotropic_weights(information: Floats) -> tuple[Floats, Floats]:
    """SE-Sync's (kappa, tau) from the diagonal blocks, by its 2D rule for planar factors."""

    def mean_precision(block: Floats) -> Floats:
        measured = (_diagonal(block) > 0).T
        a, b, c = np.where(measured, _diagonal(block).T, 1.0)
        root = np.where(measured, np.sqrt([a, b, c]), np.inf)
        x, y, z = (block[:, i, j] / root[i] / root[j] for i, j in ((1, 2), (0, 2), (0, 1)))
        # The inverse's diagonal by cofactors of the correlations: numpy's is slow on so many.
        cofactors = measured * [(1 - x * x) / a, (1 - y * y) / b, (1 - z * z) / c]
        variance = cofactors.sum(axis=0) / (1 + 2 * x * y * z - x * x - y * y - z * z)
        return measured.sum(axis=0) / np.maximum(variance, 1e-300)

    rotation, translation = (
        mean_precision(information[:, :3, :3]),
        mean_precision(information[:, 3:, 3:]),
    )
    return np.where(is_planar(information), rotation, 0.5 * rotation), translation


def variances(information: Floats) -> Floats:
    """(n, 2): the mean variance of a measured axis of rotation, and of translation."""
    kappa, tau = isotropic_weights(information)
    precision = np.stack([np.where(is_planar(information), kappa, 2.0 * kappa), tau], axis=1)
    return 1.0 / np.maximum(precision, 1e-12)


def completed(information: Floats) -> Floats:
    """Give each unmeasured axis its block's isotropic weight, so that no pose is left loose."""
    if (_diagonal(information) > 0).all():
        return information
    kappa, tau = isotropic_weights(information)
    fill = np.repeat(np.stack([kappa, tau], axis=1), 3, axis=1) * (_diagonal(information) <= 0)
    return information + fill[:, :, None] * np.eye(6)
