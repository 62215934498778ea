"""Do closures agree with one another? Two of them and the odometry between make a loop to test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.arrays import Bools, Floats, Ints, apply, transposed
from cord_ros.geometry import se3, so3
from cord_ros.graph.keys import robot_of
from cord_ros.team.mapping.local_graph import LocalGraph

GATE = 25.0  # chi-squared with six degrees of freedom exceeds this once in 3,000
_HYPOTHESES = 48
_VOTERS = 600
# The more a loop may have drifted (rad), the less its agreement is worth.
_DRIFTS, _VOTES = (0.05, 0.12, np.inf), (1.0, 0.6, 0.05)
_STEPS_BETWEEN_ROBOTS = 50  # assumed, where two closures lead to different neighbours
_NEAR = 20  # steps


@dataclass(frozen=True)
class Verdict:
    """A set of closures that agree on where one side belongs."""

    motion: Floats
    point: Floats  # where on the moving side they are
    evidence: float
    closures: int


class Claims:
    """Each edge claims that its `near` end should be at `claimed`, going by its far end."""

    def __init__(
        self, graph: LocalGraph, edges: Ints, dst_is_near: Bools, poses: Floats | None = None
    ) -> None:
        src, dst = graph.problem.src[edges], graph.problem.dst[edges]
        near, far = np.where(dst_is_near, dst, src), np.where(dst_is_near, src, dst)
        poses = np.concatenate([graph.poses() if poses is None else poses, se3.identity(1)])
        measured = graph.factors.measurement[edges]
        self.near = poses[near]
        self.claimed = poses[far] @ np.where(
            dst_is_near[:, None, None], measured, se3.inverse(measured)
        )
        self.keys = np.stack([graph.keys[near], graph.keys[np.where(far < 0, near, far)]], axis=1)
        self._evidence = graph.evidence[edges]
        self._turn = self.claimed[:, :3, :3] @ transposed(self.near[:, :3, :3])
        self._variances, self._step_variance = graph.variances[edges], graph.step_variance

    def motion(self, rows: Ints | slice) -> Floats:
        """The rigid motion that meets these claims best."""
        near, claimed = self.near[rows], self.claimed[rows]
        weight = 1.0 / self._variances[rows]
        share = weight[:, 1] / weight[:, 1].sum()
        start, end = share @ near[:, :3, 3], share @ claimed[:, :3, 3]
        turns = np.tensordot(0.5 * weight[:, 0], self._turn[rows], 1)
        spread = (weight[:, 1:] * (claimed[:, :3, 3] - end)).T @ (near[:, :3, 3] - start)
        rotation = so3.nearest(turns + spread)
        return se3.pose(rotation, end - rotation @ start)

    def loop_turn(self, a: Ints, b: Ints) -> Floats:
        """The angle between the rotations that two claims ask for."""
        cosine = 0.5 * (np.einsum("...ij,...ij->...", self._turn[a], self._turn[b]) - 1.0)
        return np.arccos(np.clip(cosine, -1.0, 1.0))

    def loop_chi2(self, a: Ints, b: Ints, drift: float = np.inf, stated: float = 1.0) -> Floats:
        """How far claim b is from holding when claim a does. `stated` weighs their own noise."""
        arm = self.near[b, :3, 3] - self.near[a, :3, 3]
        miss = self.claimed[a, :3, 3] + apply(self._turn[a], arm) - self.claimed[b, :3, 3]
        apart = np.abs(self.keys[a] - self.keys[b])
        steps = np.where(
            robot_of(self.keys[a]) == robot_of(self.keys[b]), apart, _STEPS_BETWEEN_ROBOTS
        ).sum(axis=-1)
        steps = np.clip(steps, 1, max(drift**2 / self._step_variance[0], 1.0))
        first, second = stated * self._variances[a], stated * self._variances[b]
        variance = first + second + steps[..., None] * self._step_variance
        swing = (
            (first[..., 0] + steps * self._step_variance[0] / 3)
            * (2 / 3)
            * (arm * arm).sum(axis=-1)
        )
        angle = self.loop_turn(a, b)
        return angle**2 / variance[..., 0] + (miss * miss).sum(axis=-1) / (variance[..., 1] + swing)

    def vote(self, tolerance: float, most: int = 1) -> list[Verdict]:
        """The best-supported sets of claims that agree, with no claim in two of them."""
        tried = _spread(len(self.near), _HYPOTHESES)
        voters = np.union1d(_spread(len(self.near), _VOTERS), tried)
        gate, each = GATE * tolerance, len(self.near) / len(voters)
        agree = [self.loop_chi2(tried[:, None], voters[None], drift) / gate for drift in _DRIFTS]
        votes = np.select([a < 1 for a in agree], _VOTES, 0.0) * self._evidence[voters] * each
        verdicts: list[Verdict] = []
        while len(verdicts) < most and votes.any():
            best = np.argmax((votes * (1.0 - 0.2 * np.minimum(agree[0], 1.0))).sum(axis=1))
            close, loose = voters[(agree[0][best] < 1) & (votes[best] > 0)], votes[best] > 0
            close = close if len(close) else voters[loose]
            point = self.near[close, :3, 3].mean(axis=0)
            verdicts.append(
                Verdict(
                    self.motion(close), point, float(votes[best].sum()), round(each * loose.sum())
                )
            )
            votes[:, loose] = votes[np.isin(tried, voters[loose])] = 0.0
        return verdicts

    def neighbours(self, count: int) -> tuple[Ints, Ints]:
        """Pairs of claims that are a few steps apart at both ends."""
        sample = _spread(len(self.near), _VOTERS)
        keys = self.keys.astype(float)
        _, found = cKDTree(keys).query(keys[sample], count + 1, p=1, distance_upper_bound=_NEAR)
        a, b = np.repeat(sample, count + 1), found.ravel()
        real = (b < len(keys)) & (a != b)
        pairs = np.unique(np.sort(np.stack([a[real], b[real]], axis=1)), axis=0)
        return pairs[:, 0], pairs[:, 1]


def _spread(count: int, most: int) -> Ints:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(np.int64))
