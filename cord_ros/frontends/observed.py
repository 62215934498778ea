"""cord_ros's messages for ranges, sightings and landmarks, to observations and back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.calibration import Calibration
from cord_ros.factors.keys import BY_STAMP, MAX_IDS, NO_STAMP
from cord_ros.factors.kinds import Kind
from cord_ros.factors.landmarks import is_name, key_of
from cord_ros.factors.observations import Observations
from cord_ros.frontends import messages
from cord_ros.frontends.messages import Make, Note
from cord_ros.geometry import se3, so3
from cord_ros.interface.views import Landmarks
from cord_ros.support.arrays import Bools, Floats, transposed

RANGES, SIGHTINGS = "cord_ros/msg/RangeArray", "cord_ros/msg/SightingArray"
LANDMARKS = "cord_ros/msg/LandmarkArray"
TOPICS = {RANGES: "ranges", SIGHTINGS: "sightings", LANDMARKS: "landmark_priors"}
BAD_NAME = "landmark's name invalid"
_A_MESSAGE = 200  # rows
_CAMERA = 0.03, 0.1  # sigmas of a sighting that states none: of its distance, and in radians


class Targets:
    """Of some measurements by one robot at one moment. Those that name nothing are left out."""

    def __init__(self, robot: int, stamp: int, note: Note) -> None:
        self.kept: list[bool] = []
        self._robot, self._stamp, self._note = robot, stamp, note
        self._rows: list[tuple[int, int, int, int]] = []
        self._names: dict[int, str] = {}

    def add(
        self, target: str | int, index: int = BY_STAMP, peer: tuple[int, int] = (BY_STAMP, 0)
    ) -> None:
        """`target` is a landmark's name, or the id of a teammate with `peer`'s index and stamp."""
        sound = is_name(target) if isinstance(target, str) else target < MAX_IDS
        self.kept.append(sound)
        if not sound:
            self._note(BAD_NAME if isinstance(target, str) else "robot id out of range", 1)
            return
        key = key_of(target) if isinstance(target, str) else target << 32 | peer[0]
        self._names |= {key: target} if isinstance(target, str) else {}
        stamp = self._stamp if index == BY_STAMP else NO_STAMP
        self._rows.append((self._robot << 32 | index, key, stamp, peer[1] or NO_STAMP))

    @classmethod
    def of(cls, robot: int, header: Any, rows: Sequence[Any], note: Note) -> Targets:
        ends = cls(robot, messages.nanoseconds(header.stamp), note)
        for row in rows:
            peer = row.peer_index, messages.nanoseconds(row.peer_stamp)
            ends.add(row.landmark or row.peer, row.index, peer)
        return ends

    def observations(
        self, kind: Any, poses: Floats, information: Floats, distance: Any = 0.0
    ) -> Observations:
        src, dst, own, theirs = np.array(self._rows, np.int64).reshape(-1, 4).T
        kind, distance = (np.broadcast_to(v, len(self.kept))[self.kept] for v in (kind, distance))
        values = poses[self.kept], information[self.kept]
        factors = Factors.of(kind, src, dst, *values, own, theirs, distance=distance)
        return Observations(factors, self._names)


def ranged(
    ends: Targets, antenna: Floats, distance: Any, variance: Any, planar: bool = False
) -> Observations:
    poses = se3.identity(len(ends.kept))
    poses[:, :3, 3] = antenna = antenna * [1, 1, not planar]
    information = noise.of_ranges(np.array(variance, float), planar)
    return ends.observations(Kind.RANGE, poses, information, distance)._replace(antenna=antenna)


def sighted(
    ends: Targets, mount: Floats, poses: Floats, covariance: Floats, oriented: Bools, note: Note
) -> Observations:
    """Poses and ROS covariances in the frame of a sensor."""
    unknown = ~covariance.any(axis=(1, 2))
    shift = _CAMERA[0] * np.maximum(so3.norm(poses[unknown, :3, 3]), 1.0)
    covariance[unknown] = np.diag([0.0] * 3 + [_CAMERA[1] ** 2] * 3)
    covariance[unknown, :3, :3] = shift[:, None, None] ** 2 * np.eye(3)
    poses, information = _in_own_axes(poses, covariance, oriented, note)
    return ends.observations(
        np.where(oriented, Kind.TAG, Kind.SIGHTING), mount @ poses, information
    )


def _in_own_axes(
    poses: Floats, covariance: Floats, oriented: Bools, note: Note
) -> tuple[Floats, Floats]:
    poses[~oriented, :3, :3] = np.eye(3)
    covariance[~oriented, 3:] = covariance[~oriented, :, 3:] = 0.0
    return poses, _turned(messages.information_from(covariance, note), poses[:, :3, :3])


def _turned(information: Floats, axes: Floats) -> Floats:
    """The same along other axes. An unmeasured one must stay an axis, or else be filled in."""
    turns = se3.pose(axes, np.zeros((len(axes), 3)))
    keeps = se3.is_planar(turns) | ~information.any(axis=(1, 2))
    information = np.where(keeps[:, None, None], information, noise.completed(information))
    return transposed(se3.adjoint(turns)) @ information @ se3.adjoint(turns)


def from_ranges(message: Any, robot: int, mount: Floats, note: Note) -> Observations:
    rows, antenna = message.ranges, [getattr(message.antenna, axis) for axis in "xyz"]
    values = [row.range for row in rows], [row.variance for row in rows]
    ends = Targets.of(robot, message.header, rows, note)
    return ranged(ends, (mount @ [*antenna, 1.0])[:3], *values, message.planar)


def _posed(rows: Sequence[Any]) -> tuple[Floats, Floats, Bools]:
    poses = messages.poses_from(row.pose.pose for row in rows)
    covariance = messages.squares_from([row.pose.covariance for row in rows])
    return poses, covariance, np.array([row.oriented for row in rows], bool)


def from_sightings(message: Any, robot: int, mount: Floats, note: Note) -> Observations:
    ends = Targets.of(robot, message.header, message.sightings, note)
    return sighted(ends, mount, *_posed(message.sightings), note)


def priors_from(message: Any, note: Note) -> Observations:
    rows = [row for row in message.landmarks if is_name(row.name)]
    if len(rows) < len(message.landmarks):
        note(BAD_NAME, len(message.landmarks) - len(rows))
    poses, covariance, oriented = _posed(rows)
    poses, information = _in_own_axes(poses, covariance, oriented, note)
    return Observations.places([row.name for row in rows], poses, oriented, information)


def landmarks_from(message: Any) -> Landmarks:
    poses, _, oriented = _posed(message.landmarks)
    calibration = Calibration(message.range_scale, message.range_offset)
    return Landmarks([row.name for row in message.landmarks], poses, oriented, calibration)


def _pose_messages(make: Make, poses: Floats, information: Floats) -> list[Any]:
    covariance = noise.covariance_from_information(
        _turned(information, transposed(poses[:, :3, :3]))
    )
    covariance[~information.any(axis=(1, 2))] = 0.0
    return [
        make("geometry_msgs/msg/PoseWithCovariance", pose=pose, covariance=matrix.ravel())
        for pose, matrix in zip(messages.pose_messages(make, poses), covariance)
    ]


def landmarks_to_message(
    make: Make, header: Any, landmarks: Landmarks, information: Floats | None = None
) -> Any:
    information = np.zeros((len(landmarks.names), 6, 6)) if information is None else information
    rows = zip(
        landmarks.names, landmarks.oriented, _pose_messages(make, landmarks.poses, information)
    )
    scale, offset = map(float, landmarks.calibration)
    listed = [make("cord_ros/msg/Landmark", name=n, oriented=bool(o), pose=p) for n, o, p in rows]
    return make(LANDMARKS, header=header, landmarks=listed, range_scale=scale, range_offset=offset)


def to_messages(make: Make, observations: Observations, now: int) -> Iterator[tuple[str, Any]]:
    """Each with its type. They are in the frame of the robot's base."""
    factors, names, antenna = observations
    if len(priors := factors[factors.is_prior]):
        named, oriented = (
            [names[key] for key in priors.dst.tolist()],
            priors.kind == Kind.POSE_PRIOR,
        )
        header, placed = (
            messages.header_message(make, now),
            Landmarks(named, priors.measurement, oriented),
        )
        yield LANDMARKS, landmarks_to_message(make, header, placed, priors.information)
    if antenna is not None and not (factors.kind == Kind.RANGE).any():
        yield RANGES, _ranges_message(make, factors[:0], names, now, antenna)
    factors = factors[~factors.is_prior]
    is_range = factors.kind == Kind.RANGE
    stamps = np.where(factors.src & BY_STAMP == BY_STAMP, factors.src_stamp, now)
    sensors = np.column_stack([factors.measurement[:, :3, 3], factors.information[:, 5, 5] > 0])
    batches = np.column_stack([stamps, is_range, (sensors * is_range[:, None]).view(np.int64)])
    for batch in np.unique(batches, axis=0):
        rows = np.flatnonzero((batches == batch).all(axis=1))
        for first in range(0, len(rows), _A_MESSAGE):
            some, stamp = factors[rows[first : first + _A_MESSAGE]], int(batch[0])
            if batch[1]:
                yield RANGES, _ranges_message(make, some, names, stamp, some.measurement[0, :3, 3])
            else:
                yield SIGHTINGS, _sightings_message(make, some, names, stamp)


def _fields(make: Make, factors: Factors, names: Any) -> Iterator[dict[str, Any]]:
    for src, dst, stamp in zip(
        *(a.tolist() for a in (factors.src, factors.dst, factors.dst_stamp))
    ):
        peer, peer_index = (0, BY_STAMP) if dst in names else divmod(dst, 2**32)
        yield {
            **{"landmark": names.get(dst, ""), "index": src & BY_STAMP},
            **{"peer": peer, "peer_index": peer_index},
            "peer_stamp": messages.time_message(make, stamp * (peer_index == BY_STAMP)),
        }


def _ranges_message(make: Make, factors: Factors, names: Any, stamp: int, antenna: Floats) -> Any:
    weights = factors.information[:, 3, 3].tolist()
    rows = [
        make("cord_ros/msg/Range", **fields, range=metres, variance=weight and 1 / weight)
        for fields, metres, weight in zip(
            _fields(make, factors, names), factors.distance.tolist(), weights
        )
    ]
    return make(
        RANGES,
        header=messages.header_message(make, stamp),
        antenna=make("geometry_msgs/msg/Point", **dict(zip("xyz", antenna.tolist()))),
        planar=any(weights) and not factors.information[:, 5, 5].any(),
        ranges=rows,
    )


def _sightings_message(make: Make, factors: Factors, names: Any, stamp: int) -> Any:
    poses = _pose_messages(make, factors.measurement, factors.information)
    rows = [
        make("cord_ros/msg/Sighting", **fields, oriented=kind == Kind.TAG, pose=pose)
        for fields, kind, pose in zip(_fields(make, factors, names), factors.kind.tolist(), poses)
    ]
    return make(SIGHTINGS, header=messages.header_message(make, stamp), sightings=rows)
