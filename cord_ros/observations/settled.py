"""While robots drive, a review goes on from the last: what that joined surely is one body.

It searches from nothing again when new observations contradict that, when all of them have
doubled, and at rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.observations.fit import RobustFit
from cord_ros.observations.skeleton import Skeleton
from cord_ros.observations.tuning import TUNING
from cord_ros.outliers.outcome import ReviewOutcome
from cord_ros.support.arrays import Bools, Floats, Ints, locate


def settled(skeleton: Skeleton, keys: Ints, last: ReviewOutcome) -> Skeleton:
    """`keys` are those of the nodes."""
    rows, found = locate(last.graph.keys, keys)
    body, count = skeleton.body, len(keys)
    label = np.where(found, last.observed.firm[rows], -1)
    # A body that closures have changed since is placed anew.
    highest = np.full(count + 1, -1)
    np.maximum.at(highest, body, label)
    counting = found | (skeleton.piece == np.arange(count))
    odd = counting & ((label != highest[body]) | (label < 0) | ((body == 0) & (label != 0)))
    kept = np.bincount(body, odd)[body] == 0
    lowest = np.full(label.max() + 2, count + 1)
    np.minimum.at(lowest, highest[body[kept]], body[kept])
    poses = np.where((kept & found)[:, None, None], last.poses[rows], skeleton.poses)
    return replace(
        skeleton,
        poses=skeleton.hung(poses, found | ~kept),
        body=np.where(kept, lowest[highest[body]], body),
    )


def contradicted(skeleton: Skeleton, poses: Floats, new: Bools, scale: float) -> bool:
    """Whether most of the `new` observations of some robot miss the map."""
    edges, misses = skeleton.edges, RobustFit(skeleton, new).misfits(poses) > TUNING.false * scale
    ends = np.append(edges.src[new], edges.dst[new])
    votes = np.tile(2.0 * misses[new] - 1, 2) * ~skeleton.is_landmark[ends]
    return bool((np.bincount(skeleton.body[ends], votes, 1) > 0).any())
