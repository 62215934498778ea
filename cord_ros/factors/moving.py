"""Measurements that were made between keyframes, moved onto them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import POINTED, Kind
from cord_ros.factors.points import reached
from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats, transposed


def moved(factors: Factors, src_offset: Floats, dst_offset: Floats) -> Factors:
    """The same measurements, between the keyframes that their ends are offset from."""
    src_offset[factors.is_prior] = np.eye(4)
    carry = se3.adjoint(se3.inverse(dst_offset))
    flat = (noise.is_planar(factors.information) & se3.is_planar(dst_offset))[:, None, None]
    information = np.where(flat, factors.information, noise.completed(factors.information))
    measurement = src_offset @ factors.measurement @ se3.inverse(dst_offset)
    information = transposed(carry) @ information @ carry

    # A position has no heading to move it by, so the offset widens its variance instead.
    rows = np.flatnonzero(factors.kind == Kind.POSITION_PRIOR)
    measurement[rows], information[rows] = factors.measurement[rows], factors.information[rows]
    block, slack = information[rows, 3:, 3:], (dst_offset[rows, :3, 3] ** 2).sum(axis=1)
    information[rows, 3:, 3:] = np.linalg.solve(np.eye(3) + slack[:, None, None] * block, block)

    # A range or a sighting is between two points, which the offsets carry exactly.
    rows, point = np.flatnonzero(POINTED[factors.kind]), factors.point.copy()
    measurement[rows] = src_offset[rows] @ factors.measurement[rows]
    information[rows], point[rows] = factors.information[rows], reached(dst_offset, point)[rows]
    return replace(factors, measurement=measurement, information=information, point=point)
