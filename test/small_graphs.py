"""Graphs small enough to check by hand or by brute force, and their GTSAM twins."""

import gtsam
import numpy as np
import pytest

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.geometry import se3

COSTS = [("chordal", "isotropic"), ("geodesic", "isotropic"), ("geodesic", "full")]
OPTIMA = {  # the chordal ones that SE-Sync certifies
    "benchmarks/smallGrid3D.g2o": 1025.398,
    "benchmarks/sphere2500.g2o": 1687.006,
    "benchmarks/torus3D.g2o": 24227.04,
    "benchmarks/cubicle.g2o": 717.126,
    "benchmarks/parking-garage.g2o": 1.262524,
    "planar/intel.g2o": 52.3482,
    "planar/CSAIL.g2o": 31.7037,
    "planar/kitti_00.g2o": 125.681,
}


def graph_of(src, dst, measurement, information=None, kind=Kind.CLOSURE, truth=None):
    """One robot, whose keys are its rows."""
    information = np.eye(6) if information is None else information
    factors = Factors.of(kind, src, dst, measurement, information)
    keys = np.arange(max(factors.src.max(), factors.dst.max()) + 1)
    return PoseGraph(keys, keys.astype(np.uint64), factors, truth=truth)


def along_x(*metres):
    return se3.from_xy_yaw(np.array([[x, 0.0, 0.0] for x in metres]))


def random_poses(random, count, spread=1.0):
    return se3.exp(random.normal(0.0, spread, (count, 6)))


def random_information(random, count):
    roots = random.normal(size=(count, 6, 6))
    return roots @ roots.swapaxes(1, 2) + np.eye(6)


def tangle(seed=0, poses=8, sigma=0.1, priors=()):
    """A chain with as many closures, full information matrices, and a prior of each given kind."""
    random = np.random.default_rng(seed)
    truth = random_poses(random, poses)
    first, anchored = random.integers(poses, size=poses), np.arange(len(priors))
    src = np.concatenate([np.arange(poses - 1), first, anchored])
    second = (first + random.integers(1, poses, size=poses)) % poses
    dst = np.concatenate([np.arange(1, poses), second, anchored])
    kind = np.array([Kind.ODOMETRY] * (poses - 1) + [Kind.CLOSURE] * poses + list(priors))
    seen_from = np.where((src == dst)[:, None, None], np.eye(4), truth[src])
    measurement = np.linalg.inv(seen_from) @ truth[dst] @ random_poses(random, len(src), sigma)
    information = random_information(random, len(src))
    information[kind == Kind.POSITION_PRIOR] *= np.kron([[0, 0], [0, 1]], np.ones((3, 3)))
    return graph_of(src, dst, measurement, information, kind, truth)


def twisted_ring(count=20):
    """Poses that should all coincide, and a local minimum that winds once about z."""
    rows = np.arange(count)
    wound = se3.from_xy_yaw(np.outer(2 * np.pi * rows / count, [0.0, 0.0, 1.0]))
    return graph_of(rows, (rows + 1) % count, se3.identity(count)), wound


def slopes(function, poses, step=1e-6):
    """Central differences of a function of poses, in each body twist. The twists are axis 0."""
    twists = step * np.eye(6 * len(poses)).reshape(-1, len(poses), 6)
    changes = [function(poses @ se3.exp(t)) - function(poses @ se3.exp(-t)) for t in twists]
    return np.array(changes) / (2 * step)


def need_exact_gtsam():
    if not hasattr(gtsam, "FrobeniusBetweenFactorPose3"):
        pytest.skip("GTSAM before 4.3 has approximate Jacobians and no chordal factor")


def gtsam_values(poses):
    values = gtsam.Values()
    for row, pose in enumerate(poses):
        values.insert(row, gtsam.Pose3(pose))
    return values


def gtsam_graph(graph, metric, weights):
    """GTSAM's factors for the same cost, with the weights worked out afresh."""
    need_exact_gtsam()
    twin, f = gtsam.NonlinearFactorGraph(), graph.factors
    rows = graph.rows(f.src).tolist(), graph.rows(f.dst).tolist()
    for kind, src, dst, matrix, full in zip(f.kind, *rows, f.measurement, f.information):
        measured, gaussian = gtsam.Pose3(matrix), gtsam.noiseModel.Gaussian.Information
        if kind == Kind.POSITION_PRIOR:
            twin.add(gtsam.GPSFactor(dst, matrix[:3, 3], gaussian(full[3:, 3:])))
            continue
        kappa = 1.5 / np.trace(np.linalg.inv(full[:3, :3]))
        tau = 3.0 / np.trace(np.linalg.inv(full[3:, 3:]))
        if metric == "chordal":
            twin.add(_chordal_factor(src, dst, matrix, kappa, tau))
            continue
        model = gaussian(full if weights == "full" else np.diag([kappa] * 3 + [tau] * 3))
        if kind == Kind.POSE_PRIOR:
            twin.add(gtsam.PriorFactorPose3(dst, measured, model))
        else:
            twin.add(gtsam.BetweenFactorPose3(src, dst, measured, model))
    return twin


def _chordal_factor(src, dst, measurement, kappa, tau):
    """GTSAM's Frobenius residual lists the 4 x 4 difference by column, and halves the cost."""
    precisions = 2.0 * np.repeat([kappa, kappa, kappa, tau], 4)
    model = gtsam.noiseModel.Diagonal.Precisions(precisions)
    return gtsam.FrobeniusBetweenFactorPose3(src, dst, gtsam.Pose3(measurement), model)


def gtsam_optimum(twin, start):
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setRelativeErrorTol(1e-12)
    parameters.setAbsoluteErrorTol(1e-12)
    parameters.setMaxIterations(300)
    optimiser = gtsam.LevenbergMarquardtOptimizer(twin, gtsam_values(start), parameters)
    return twin.error(optimiser.optimize())
