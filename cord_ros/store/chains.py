"""Odometry composed with its covariance, and trajectories bent between a few of their poses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.factors.kinds import POINTED
from cord_ros.factors.metric import equivalent
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.store.log_store import LogStore
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints, apply
from cord_ros.support.compiled import compiled


@dataclass(frozen=True)
class GaussianEdges:
    """A graph's factors as Gaussians, from the lower row to the higher where they can turn."""

    src: Ints
    dst: Ints
    measurement: Floats
    covariance: Floats

    @classmethod
    def of(cls, graph: TeamGraph, information: Floats) -> GaussianEdges:
        measurement, covariance = graph.factors.measurement.copy(), gaussians.inverse(information)
        back = (graph.src > graph.dst) & ~POINTED[graph.factors.kind]
        covariance[back] = se3.carry_covariance(measurement[back], covariance[back])
        measurement[back] = se3.inverse(measurement[back])
        src, dst = np.where(back, [graph.dst, graph.src], [graph.src, graph.dst])
        return cls(src, dst, measurement, covariance)


def unpacked_steps(store: LogStore, entries: Ints, settings: Settings) -> tuple[Floats, Floats]:
    """Odometry from the lower index to the higher, and its covariance. -1 is no step."""
    steps, noise = se3.identity(len(entries)), np.zeros((len(entries), 6, 6))
    real, rows = np.flatnonzero(entries >= 0), store.rows()
    information, slot = store.noise(entries[real])
    covariance = gaussians.inverse(equivalent(information, settings.metric, settings.weights))
    steps[real], noise[real] = store.poses(entries[real]), covariance[slot]
    if len(back := real[rows["src"][entries[real]] > rows["dst"][entries[real]]]):
        noise[back] = se3.carry_covariance(steps[back], noise[back])
        steps[back] = se3.inverse(steps[back])
    return steps, noise


@compiled
def accumulate_steps(steps: Floats, noise: Floats, first: Bools) -> tuple[Floats, Floats]:
    """Running products of steps, and their covariances in the frame where each run began."""
    poses, sums = steps.copy(), np.empty_like(noise)
    for k in np.flatnonzero(~first[1:]) + 1:
        poses[k] = poses[k - 1] @ steps[k]
    sums[:] = se3.carry_covariance(poses, noise)
    for k in np.flatnonzero(~first[1:]) + 1:
        sums[k] += sums[k - 1]
    return poses, sums


class Spans:
    """Each pose as seen from the knot before it. The first pose of a piece must be a knot."""

    def __init__(self, graph: TeamGraph, edges: GaussianEdges, is_knot: Bools) -> None:
        stepped = graph.step_into >= 0
        steps, noise = se3.identity(len(stepped)), np.zeros((len(stepped), 6, 6))
        steps[stepped] = edges.measurement[graph.step_into[stepped]]
        noise[stepped] = edges.covariance[graph.step_into[stepped]]
        self.offset, self.covariance = accumulate_steps(
            steps, noise, np.roll(is_knot, 1) | ~stepped
        )
        self.knots = np.flatnonzero(is_knot)
        self.is_knot = is_knot
        self.knot_of = np.cumsum(is_knot) - 1  # the knot at or before each pose
        self.joined = np.append(stepped[self.knots], False)  # each knot to the one before

    def composed(self) -> GaussianEdges:
        """The odometry from each knot to the next."""
        dst = np.flatnonzero(self.joined)
        offset = self.offset[self.knots[dst]]
        covariance = se3.carry_covariance(se3.inverse(offset), self.covariance[self.knots[dst]])
        return GaussianEdges(dst - 1, dst, offset, covariance)

    def slack(self, rows: Ints) -> Floats:
        """The covariance of each pose given the knots either side, in the frame of `knot_of`."""
        covariance = ~self.is_knot[rows, None, None] * self.covariance[rows]
        return covariance - self.blend(rows) @ covariance

    def blend(self, rows: Ints) -> Floats:
        """The share (6, 6) that each pose takes of a twist of the next knot, in its knot's frame.

        It is how an elastic beam bends: each step gives way in proportion to its covariance.
        """
        blend = np.zeros((len(rows), 6, 6))
        after = self.knot_of[rows] + 1
        inside = np.flatnonzero(self.joined[after] & ~self.is_knot[rows])
        ends, slot = np.unique(after[inside], return_inverse=True)
        stiffness = gaussians.inverse(self.covariance[self.knots[ends]])
        blend[inside] = self.covariance[rows[inside]] @ stiffness[slot]
        return blend

    def interpolate(self, at_knots: Floats, rows: Ints) -> Floats:
        poses = at_knots[self.knot_of[rows]]
        inside = np.flatnonzero(~self.is_knot[rows])
        rows, ends = rows[inside], np.flatnonzero(self.joined)
        reckoned, strain = self.offset[self.knots[ends]], np.zeros((len(at_knots) + 1, 6))
        miss = se3.between(at_knots[ends - 1], at_knots[ends]) @ se3.inverse(reckoned)
        strain[ends] = apply(gaussians.inverse(self.covariance[self.knots[ends]]), se3.log(miss))
        bend = apply(self.covariance[rows], strain[self.knot_of[rows] + 1])
        poses[inside] = poses[inside] @ se3.exp(bend) @ self.offset[rows]
        return poses
