"""An earlier mission's map, as the logs of robots that are absent for good.

Priors hold their poses where they were saved, so that the frame of the priors is the map's.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_IDS, MAX_ROBOTS, index_of, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.noise import diagonal_information
from cord_ros.geometry import se3
from cord_ros.inputs.attachments import LogId, pages_of
from cord_ros.inputs.entries import Note
from cord_ros.inputs.log import Log
from cord_ros.inputs.records import identify, to_records
from cord_ros.support.arrays import Floats, Ints, locate

_FIRM = diagonal_information(5e-4, 5e-3)  # far under any closure's sigmas
_PIN_EVERY = 32  # poses: the outline has a knot that often in any case


@dataclass(frozen=True, eq=False)
class PriorMap:
    keys: Ints  # (n,) sorted, of robots from MAX_ROBOTS on
    poses: Floats  # (n, 4, 4)
    attachments: list[tuple[int, bytes]]  # each with its robot

    @classmethod
    def of(
        cls, keys: Ints, poses: Floats, attachments: Iterable[tuple[int, bytes]], shift: int = 0
    ) -> PriorMap:
        """Of a map in one frame. Today's robot N becomes MAX_ROBOTS + N, or the next free id.

        The robot of a key or an attachment is its owner less `shift` bits.
        """
        owners, slot = np.unique(robot_of(keys), return_inverse=True)
        ids: dict[int, int] = {}
        for owner in sorted(owners.tolist(), key=lambda owner: owner >> shift < MAX_ROBOTS):
            wanted, taken = MAX_ROBOTS + (owner >> shift) % MAX_ROBOTS, set(ids.values())
            order = chain(range(wanted, MAX_IDS), range(MAX_ROBOTS, wanted))
            if not (free := next((n for n in order if n not in taken), 0)):
                raise CordError(f"a saved map holds at most {MAX_ROBOTS} trajectories")
            ids[owner] = free
        keys = make_keys(np.array([ids[owner] for owner in owners.tolist()])[slot], index_of(keys))
        kept = sorted((ids[owner], data) for owner, data in attachments if owner in ids)
        return cls(np.sort(keys), poses[np.argsort(keys)], kept)

    @property
    def robots(self) -> list[int]:
        return np.unique(robot_of(self.keys)).tolist()

    def poses_of(self, keys: Ints) -> Floats:
        """NaN for those that it lacks."""
        rows, found = locate(self.keys, keys)
        return np.where(found[:, None, None], self.poses[rows], np.nan)

    def factors(self) -> Factors:
        """The priors, and then a step from each pose to the next. All are met exactly."""
        keys, poses, robot = self.keys, self.poses, robot_of(self.keys)
        along = np.arange(len(keys)) - np.searchsorted(robot, robot)
        pins = np.flatnonzero((along % _PIN_EVERY == 0) | (np.diff(robot, append=-1) != 0))
        dst = np.flatnonzero(along)
        steps = se3.between(poses[dst - 1], poses[dst])
        return Factors.concatenate(
            [
                Factors.of(Kind.POSE_PRIOR, keys[pins], keys[pins], poses[pins], _FIRM),
                Factors.of(Kind.ODOMETRY, keys[dst - 1], keys[dst], steps, _FIRM),
            ]
        )

    @cached_property
    def trajectory_id(self) -> int:
        """Of all its robots. Poses are rounded, as machines may differ in the last digit."""
        return zlib.crc32(identify(self.factors()).tobytes()) | 2

    def logs(self) -> Iterator[tuple[LogId, list[bytes]]]:
        """Each is named by its content, so robots that load one file have nothing to send."""
        factors, trajectory_id = self.factors(), self.trajectory_id
        for robot in self.robots:
            own, log = factors[factors.touching(robot)], Log(robot, 0, trajectory_id, exact=False)
            for part in (own[own.is_prior], own[~own.is_prior]):
                if len(part):
                    log.add(to_records(part, identify(part)), np.zeros(len(part), np.int64))
            if len(own) == 1:  # no step makes its only pose
                log.declare(Note.EXISTS, index_of(own.dst), se3.identity(1))
            data = (data for owner, data in self.attachments if owner == robot)
            for pages in (
                log.take()[0],
                [p for item in data for p in pages_of(item, trajectory_id)],
            ):
                yield (robot, zlib.crc32(b"".join(pages))), pages
