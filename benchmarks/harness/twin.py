"""A case as GTSAM sees it, for comparisons on the geodesic cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.harness.bench import NotMeasured
from benchmarks.harness.cases import Case
from cord_ros.factors import noise
from cord_ros.support.arrays import Floats


def require_gtsam() -> Any:
    try:
        import gtsam
    except ImportError as error:
        raise NotMeasured("GTSAM is not installed") from error
    return gtsam


def twin_values(poses: Floats) -> Any:
    gtsam = require_gtsam()
    values = gtsam.Values()
    for row, pose in enumerate(poses):
        values.insert(row, gtsam.Pose3(pose))
    return values


def twin_graph(case: Case) -> Any:
    """The case's factors in order, then a prior on the first pose to fix the gauge."""
    gtsam, factors = require_gtsam(), case.graph.factors
    information = noise.completed(factors.information)
    if case.weights == "isotropic":
        weights = np.repeat(
            np.stack(noise.isotropic_weights(factors.information), axis=1), 3, axis=1
        )
        information = weights[:, :, None] * np.eye(6)
    graph, ends = (
        gtsam.NonlinearFactorGraph(),
        (case.problem.src.tolist(), case.problem.dst.tolist()),
    )
    for src, dst, pose, weight in zip(*ends, factors.measurement, information, strict=True):
        model = gtsam.noiseModel.Gaussian.Information(weight)
        graph.add(gtsam.BetweenFactorPose3(src, dst, gtsam.Pose3(pose), model))
    graph.add(
        gtsam.PriorFactorPose3(0, gtsam.Pose3(case.start[0]), gtsam.noiseModel.Unit.Create(6))
    )
    return graph
