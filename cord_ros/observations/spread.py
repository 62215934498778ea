"""How well two robots know each other's place now, which may be far worse than at their best."""

from __future__ import annotations

import numpy as np

from cord_ros.observations.fit import RobustFit
from cord_ros.observations.skeleton import Skeleton
from cord_ros.observations.tuning import TUNING
from cord_ros.support.arrays import Bools, Floats, Ints, best_of, mixed
from cord_ros.support.work import Work


def closely_held(
    skeleton: Skeleton, used: Bools, poses: Floats, scale: float, firm: Ints
) -> Work[Ints]:
    """The labels `firm`, but that a body has its own if it was vague when it last saw another."""
    edges, body = skeleton.edges, skeleton.body
    met = skeleton.within(firm) & ~skeleton.within(body) & ~skeleton.is_landmark[edges.dst]
    if not met.any():
        return firm
    ends = np.stack([edges.src[met], edges.dst[met]])
    ends = ends[:, best_of(mixed(*np.sort(body[ends], axis=0)), 1.0 * ends.sum(axis=0))]
    src, dst = np.hstack([ends, ends[::-1]])
    metres, _ = yield from RobustFit(skeleton, used).sigmas(poses, scale, src, dst)
    excess, firm = metres / TUNING.spread, firm.copy()
    while (vague := (excess > 1) & (firm[src] == firm[dst])).any():
        pairs = body[np.stack([src[vague], dst[vague]])]
        blame = np.bincount(pairs.ravel(), np.tile(excess[vague], 2))
        blame[pairs.min()] = (
            0.0  # the lowest robot founds the frame, so it is the others that stray
        )
        firm[body == blame.argmax()] = firm.max() + 1
    return firm
