"""Independent checks of the optima that the tables are measured against."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from benchmarks.harness import Bench, Case
from benchmarks.paper import quoted
from cord_ros.factors import noise
from cord_ros.geometry import se3
from cord_ros.solver.certificate import lower_bound
from cord_ros.solver.linear import Factorisation


def certificates(bench: Bench, cases: Sequence[Case]) -> None:
    rows = []
    for case in cases:
        bench.progress(f"certifying {case.name}")
        bound = lower_bound(case.graph, case.solution)
        gap = f"{case.optimum / bound - 1.0:.0e}" if bound else "not bounded"
        rows.append([case.name, f"{case.optimum:.9g}", f"{bound:.9g}", gap])
    header = ["Dataset", "Reference solver", "Certified lower bound", "Gap"]
    bench.table("Chordal optima", header, rows)


def jacobians(bench: Bench, cases: Sequence[Case]) -> None:
    """Why the paper's geodesic optima are above the true ones."""
    rows = []
    for case in cases:
        bench.progress(f"solving {case.name} with approximate Jacobians")
        printed = quoted.GEODESIC["optimum"][case.name]
        exact = format(case.optimum, quoted.precision(printed))
        rows.append([case.name, exact, quoted.against(_approximate_optimum(case), printed)])
    header = ["Dataset", "Exact Jacobians", "Jacobian of log taken as the identity"]
    bench.table("Geodesic optima", header, rows)


def _approximate_optimum(case: Case) -> float:
    """Where Gauss-Newton comes to rest if log(X exp(d)) is taken to be log(X) + d."""
    problem, poses, factors = case.problem, case.solution, case.graph.factors
    weight = np.repeat(np.column_stack(noise.isotropic_weights(factors.information)), 3, axis=1)
    matrix = problem.hessian(problem.linearise(poses)).matrix()
    anchor = sparse.diags(matrix.diagonal() * (np.arange(matrix.shape[0]) < 6))
    hessian = Factorisation(matrix + anchor)
    for _ in range(30):
        at = problem.linearise(poses)
        at = replace(at, wrench=weight * se3.log(se3.between(factors.measurement, at.relative)))
        poses = poses @ se3.exp(-hessian.solve(problem.gradient(at)))
    return problem.value(poses)
