"""A graph under one cost, with its chordal start and its optimum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Problem
from cord_ros.settings import Settings
from cord_ros.solver.initialise import chordal_start
from cord_ros.solver.reference import optimise
from cord_ros.support.arrays import Floats

BENCHMARKS = ("smallGrid3D", "sphere2500", "torus3D", "cubicle", "parking-garage")
PLANAR = ("intel", "CSAIL", "kitti_00")


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    graph: PoseGraph
    metric: str = "chordal"
    weights: str = "isotropic"

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(self.graph, self.metric, self.weights)

    @cached_property
    def start(self) -> Floats:
        return chordal_start(self.graph)

    @cached_property
    def solution(self) -> Floats:
        return optimise(self.problem, self.start)

    @cached_property
    def optimum(self) -> float:
        return self.problem.value(self.solution)

    def settings(self, **changes: Any) -> Settings:
        """The defaults, on this cost and with outlier rejection off."""
        own: dict[str, Any] = {"metric": self.metric, "weights": self.weights, "robust": False}
        return Settings(**{**own, **changes})
