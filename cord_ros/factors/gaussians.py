"""Batches of symmetric positive definite 6 x 6 matrices.

The kernels take a pivot that rounding has made negative for a tiny one.
"""

from __future__ import annotations

import numpy as np

from cord_ros.support.arrays import Floats, apply, transposed
from cord_ros.support.compiled import compiled


@compiled
def root(matrices: Floats) -> Floats:
    """The lower triangular L with L L' equal to each matrix."""
    lower = np.zeros_like(matrices)
    for j in range(6):
        column = matrices[..., j:, j] - apply(lower[..., j:, :j], lower[..., j, :j])
        least = np.maximum(1e-14 * np.abs(matrices[..., j, j]), 1e-200)
        pivot = np.sqrt(np.maximum(column[..., 0], least))
        lower[..., j:, j], lower[..., j, j] = column / pivot[..., None], pivot
    return lower


@compiled
def inverse(matrices: Floats) -> Floats:
    back = np.linalg.inv(root(matrices))
    return transposed(back) @ back


@compiled
def mahalanobis(covariance: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """Each residual's chi2, and the log of the product of its covariance's sigmas."""
    lower = root(covariance)
    white = np.linalg.solve(lower, residual[..., None])[..., 0]
    volume = np.einsum("...ii->...i", lower).prod(axis=-1)
    return (white * white).sum(axis=-1), np.log(np.maximum(volume, 1e-300))
