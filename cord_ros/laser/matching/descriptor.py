"""What a submap looks like from any heading, to choose the few that are worth matching."""

from __future__ import annotations

import math

import numpy as np

from cord_ros.laser.matching.surface import Surface
from cord_ros.support.arrays import Floats

_POINTS = 200
_STEP, _DISTANCES, _ANGLES = 0.5, 20, 8  # metres a bin, and how many bins
SIZE = _DISTANCES * _ANGLES**2


def describe(walls: Surface) -> Floats:
    """A histogram over pairs of points, of their distance and their two normals against it.

    The dot product of two is their Bhattacharyya coefficient.
    """
    chosen = slice(None, None, 1 + len(walls.points) // _POINTS)
    points, normals = walls.points[chosen], walls.normals[chosen]
    lines = points - points[:, None]
    bins = (np.abs(lines) / _STEP).astype(int)
    near = (bins > 0) & (bins < _DISTANCES)
    for normal in (normals[:, None], normals):
        angle = np.round(np.angle(normal * lines.conj()) / math.tau * _ANGLES).astype(int)
        bins = bins * _ANGLES + angle % _ANGLES
    counts = np.bincount(bins[near], minlength=SIZE)
    return np.asarray(np.sqrt(counts / max(float(counts.sum()), 1.0)), np.float32)
