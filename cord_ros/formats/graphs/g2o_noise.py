"""The information of a graph file's records, where writers disagree on what the values mean."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np

from cord_ros.factors import noise
from cord_ros.formats.faults import warn_of_fault
from cord_ros.formats.graphs.g2o_layouts import CELLS_2D, CELLS_TORO_2D, LAYOUTS, Cells
from cord_ros.geometry import so3
from cord_ros.geometry.se3 import IN_PLANE
from cord_ros.support.arrays import Floats, transposed

log = logging.getLogger(__name__)

_ANY_HEIGHT = 100.0**-2  # for a fix without one: enough that the map cannot tilt freely


def information_of(path: Path, tag: str, values: Floats, measured: Floats) -> Floats:
    """(n, 6, 6), rotation first, from the values that end all of a file's records of one tag."""
    cells = LAYOUTS[tag].cells
    if tag == "ODOMETRY":
        return _of_odometry(path, values)
    if tag in ("BR", "LANDMARK"):
        return _of_landmarks(tag, values, measured)
    if cells is CELLS_TORO_2D and _definite(values, CELLS_2D) > _definite(values, cells):
        log.warning(
            "%s: the information of %s is read in g2o's order, as TORO's makes it indefinite. "
            "If iSAM wrote the file, the values are square roots: rename the records ODOMETRY",
            path, tag,
        )  # fmt: skip
        cells = CELLS_2D
    information = _symmetric(values, cells)
    if tag in ("EDGE_PRIOR_SE2_XY", "EDGE_PRIOR_XY"):
        information[:, 5, 5] = information[:, 3, 3]
    elif tag == "EDGE_SE3_PRIORXY":
        information[:, 5, 5] = np.minimum(information[:, 3, 3], _ANY_HEIGHT)
    return information


def _of_landmarks(tag: str, values: Floats, measured: Floats) -> Floats:
    """GTSAM reads sigmas after BR, and a covariance after LANDMARK."""
    if tag == "BR":
        values = np.column_stack([values[:, 0] * so3.norm(measured[:, :3, 3]), values[:, 1]]) ** 2
    covariance = noise.swap_blocks(_symmetric(values, LAYOUTS[tag].cells))
    return noise.information_from_covariance(covariance)[0]


def _symmetric(values: Floats, cells: Cells) -> Floats:
    matrices = np.zeros((len(values), 6, 6))
    for (a, b), column in zip(cells, values.T):
        matrices[:, a, b] = matrices[:, b, a] = column
    return matrices


def _definite(values: Floats, cells: Cells) -> int:
    """How many of the planar matrices are positive definite in this order."""
    in_plane = _symmetric(values, cells)[:, IN_PLANE][:, :, IN_PLANE]
    return int((np.linalg.eigvalsh(in_plane)[:, 0] > 0).sum())


def _of_odometry(path: Path, values: Floats) -> Floats:
    """GTSAM reads a covariance here, and iSAM a square root of the information.

    No step's heading is a radian off, so a variance is below 1 and a square root above.
    """
    stated = values[values.any(axis=1), -1]
    if len(stated) and np.median(stated) < 1.0:
        log.warning("%s: ODOMETRY is read with covariances, as GTSAM reads it", path)
        covariance = noise.swap_blocks(_symmetric(values, CELLS_2D))
        information, repaired = noise.information_from_covariance(covariance)
        if repaired.any():
            warn_of_fault(path, "covariance repaired", repaired.sum())
        return information
    if len(stated):
        log.warning("%s: ODOMETRY is read with square roots of information, as in iSAM", path)
    root = np.zeros((len(values), 6, 6))
    root[(slice(None), *np.transpose(CELLS_2D))] = values
    return transposed(root) @ root
