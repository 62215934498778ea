"""Which bodies the observations join.

The best map places every body somewhere. Two groups are joined only if their own observations
leave no other place: none nearby that is nearly as good, and no mirror image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.geometry import se3
from cord_ros.observations.evidence import VAGUEST, Evidence, JoinTest
from cord_ros.observations.groups import neighbours, sighted
from cord_ros.observations.skeleton import Skeleton
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.support.work import Work

_IN_USE = 2.0  # times the evidence, for a join that robots already steer by


class Joins(NamedTuple):
    poses: Floats  # with each group in a frame of its own
    group: Ints  # a label for each node
    firm: Ints  # the same without the joins that are tentative
    wanting: list[Evidence]  # between groups that stay apart


def joins(skeleton: Skeleton, poses: Floats, scale: float, in_use: Bools) -> Work[Joins]:
    """`in_use` marks the edges that count in the map which the robot is steering by."""
    group, everything = skeleton.body.copy(), np.ones(len(in_use), bool)
    seen = skeleton.edges[sighted(skeleton, group, everything)]
    group[seen.dst] = group[seen.src]
    found: dict[object, Evidence] = {}
    random, firm, poses = np.random.default_rng(0), group, poses.copy()

    def suffices(evidence: Evidence, surely: bool) -> bool:
        leaning = (
            _IN_USE if 2 * in_use[evidence.observations].sum() > len(evidence.observations) else 1
        )
        return evidence.sure if surely else evidence.strength * leaning >= 1

    for surely in (True, False):
        firm, joined = group.copy(), True
        while joined:
            joined = False
            for stays, moves, rows in neighbours(skeleton, group, everything):
                exact = int((group == stays).sum()), int((group == moves).sum()), rows.tobytes()
                # A join that is not sure is tried again only with half as many more observations.
                rough = stays, moves, int(2 * np.log2(len(rows)))
                if exact not in found and not (surely and rough in found):
                    trial = JoinTest(skeleton, group == stays, group == moves, scale)
                    found[exact] = found[rough] = yield from trial.evidence(poses, random)
                if joined := exact in found and suffices(found[exact], surely):
                    group[group == moves] = stays
                    if (better := found[exact].better) is not None:
                        poses[group == stays] = better[group == stays]
                    break

    firm = yield from _firmed(skeleton, poses, scale, group, firm)
    wanting, sizes = [], np.bincount(group)
    for stays, moves, rows in neighbours(skeleton, group.copy(), everything):
        evidence, moving = found[sizes[stays], sizes[moves], rows.tobytes()], group == moves
        # A beacon that could join no other robot may still hold the drift of those that range it.
        # To them it is all one whether it hangs above their level path, or below.
        usable = evidence.sharpness >= VAGUEST and evidence.overhead
        if usable and moving.sum() == 1 and skeleton.is_landmark[moving].all():
            group[moving] = stays
            if (better := evidence.better) is not None:
                near = skeleton.edges.src[rows[0]]
                poses[moving] = poses[near] @ se3.between(better[near], better[moving])
        else:
            wanting.append(evidence)
    return Joins(poses, group, firm, wanting)


def _firmed(skeleton: Skeleton, poses: Floats, scale: float, group: Ints, firm: Ints) -> Work[Ints]:
    """Robots of which no two are sure of each other may each be sure of all the others together."""
    firm, random = firm.copy(), np.random.default_rng(0)
    for label in np.unique(group).tolist():
        own, sure = group == label, []
        members = np.unique(firm[own & ~skeleton.is_landmark]).tolist()
        for member in members if len(members) > 2 else ():
            moving = firm == member
            sides = (moving, own & ~moving) if member == 0 else (own & ~moving, moving)
            evidence = yield from JoinTest(skeleton, *sides, scale).evidence(poses, random)
            sure += [member] * (evidence.sure and evidence.better is None)
        firm[np.isin(firm, sure)] = min(sure, default=0)
    return firm
