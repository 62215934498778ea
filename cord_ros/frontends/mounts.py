"""Where a robot's sensors are mounted, and measurements moved from them onto its base."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages
from cord_ros.geometry import se3
from cord_ros.inputs.screening import is_pose
from cord_ros.support.arrays import Bools, Floats, transposed

TF = "tf2_msgs/msg/TFMessage"
_MAX_NAME, _MAX_FRAMES = 256, 10_000
_MAX_DEPTH = 100  # of the tree, which a bad message could make a ring
_MAX_COMPLAINTS = 8  # that name frames, each of which stays in the status


def frame_name(text: str) -> str:
    """tf2 refuses ROS 1's leading slash. A name that is absurdly long is none."""
    return text.lstrip("/") if len(text) <= _MAX_NAME else ""


class Mounts:
    """The tree of /tf_static, and behind it the mounts that drivers repeat on /tf."""

    def __init__(self, note: messages.Note = messages.ignore) -> None:
        self.base = ""  # the frame whose poses the keyframes are
        self.frames: dict[str, tuple[str, Floats]] = {}  # the parent of each, and its pose there
        self.sought = ""  # a scanner's frame that nothing has joined to the base yet
        self._repeated: dict[str, tuple[str, Floats]] = {}
        self._note = note
        self._complaints: set[str] = set()

    def add(self, message: Any) -> None:
        for parent, child, pose in _transforms(message):
            if parent and len(self.frames) < _MAX_FRAMES:
                self.frames[child] = parent, pose
            else:
                self._note("static transform invalid", 1)

    def add_repeated(self, message: Any) -> None:
        """One from /tf. What hangs on a frame of the world is no mount."""
        for parent, child, pose in _transforms(message):
            name = parent.rpartition("/")[2]
            in_world = "odom" in name or name in ("map", "world", "earth")
            if parent and not in_world and len(self._repeated) < _MAX_FRAMES:
                self._repeated[child] = parent, pose

    def root_of(self, frame: str) -> str:
        """By /tf_static alone."""
        return _climbed(self.frames, frame)[0]

    def between(self, a: str, b: str) -> Floats | None:
        """The pose of `b` in `a`, if they are fixed to each other."""
        if a == b:
            return np.eye(4)
        for tree in (self.frames, ChainMap(self.frames, self._repeated)):
            (root, here), (other, there) = _climbed(tree, a), _climbed(tree, b)
            if root == other:
                return se3.between(here, there)
        return None

    def of(self, frame: str, what: str) -> Floats:
        """A sensor's pose on the base. If that is not known, it is taken to be the base."""
        frame = frame_name(frame)
        mount = self.between(self.base, frame) if frame and self.base else np.eye(4)
        if mount is None:
            self.complain(f"{what} in {frame} taken for {self.base}: no /tf_static joins the two")
        return np.eye(4) if mount is None else mount

    def complain(self, rule: str) -> None:
        """Count a fault whose name holds frames."""
        if len(self._complaints) < _MAX_COMPLAINTS:
            self._complaints.add(rule)
        self._note(rule if rule in self._complaints else "further frames that do not fit", 1)


def _transforms(message: Any) -> Iterator[tuple[str, str, Floats]]:
    """The parent, the child and its pose. One that is invalid has no parent."""
    poses = messages.transforms_from(t.transform for t in message.transforms)
    for row, pose, valid in zip(message.transforms, poses, is_pose(poses)):
        parent, child = frame_name(row.header.frame_id), frame_name(row.child_frame_id)
        yield parent if valid and child and parent != child else "", child, pose


def _climbed(tree: Mapping[str, tuple[str, Floats]], frame: str) -> tuple[str, Floats]:
    """The frame's root, and its pose there."""
    pose = np.eye(4)
    for _ in range(_MAX_DEPTH):
        if frame not in tree:
            break
        frame, step = tree[frame]
        pose = step @ pose
    return frame, pose


def on_base(factors: Factors, rows: Bools, mount: Floats) -> Factors:
    """These rows are of a sensor that both ends carry alike."""
    rows = rows & (factors.kind != Kind.POSITION_PRIOR)
    rows &= np.isfinite(factors.information).all(axis=(1, 2))
    if not rows.any() or (mount == np.eye(4)).all():
        return factors
    measurement, information = factors.measurement.copy(), factors.information.copy()
    src_mount = np.where(factors.is_prior[rows, None, None], np.eye(4), mount)
    measurement[rows], information[rows] = between_bases(
        measurement[rows], information[rows], src_mount, mount
    )
    return replace(factors, measurement=measurement, information=information)


def between_bases(
    measurement: Floats, information: Floats, src_mount: Floats, dst_mount: Floats
) -> tuple[Floats, Floats]:
    """What was measured between two sensors, given the pose of each on its base."""
    information = noise.make_definite(information * (abs(information) > noise.MIN_INFORMATION))[0]
    back = se3.inverse(dst_mount)
    carry = se3.adjoint(back)
    # An unmeasured axis must stay an axis, and only a planar mount leaves it one.
    flat = noise.is_planar(information) & se3.is_planar(dst_mount)
    information = np.where(flat[:, None, None], information, noise.completed(information))
    return src_mount @ measurement @ back, transposed(carry) @ information @ carry


def mounts_to_message(make: messages.Make, mounts: Iterable[tuple[str, str, Floats]]) -> Any:
    """Each is a parent frame, a child, and the child's pose."""
    transforms = []
    for parent, child, mount in mounts:
        (pose,) = messages.pose_messages(make, mount[None])
        shift = make("geometry_msgs/msg/Vector3", **{a: getattr(pose.position, a) for a in "xyz"})
        transforms.append(
            make(
                "geometry_msgs/msg/TransformStamped",
                header=messages.header_message(make, 0, parent),
                child_frame_id=child,
                transform=make(
                    "geometry_msgs/msg/Transform", translation=shift, rotation=pose.orientation
                ),
            )
        )
    return make(TF, transforms=transforms)
