"""map.cord: a team's poses in one frame, and its submaps, for a later mission's `prior_map`.

A line names the format and its version. The rest is one zlib stream: the numbers of poses and of
attachments, a table of each, and the attachments' bytes. Users keep these, so it is for good.
"""

from __future__ import annotations

import re
import struct
import zlib
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.keys import MAX_IDS, MAX_INDEX, MAX_ROBOTS, index_of, robot_of
from cord_ros.formats.results.write import write_file
from cord_ros.formats.text import MAX_BYTES
from cord_ros.geometry import se3
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.screening import MAX_DISTANCE
from cord_ros.support.arrays import table

SAVED_MAP = "map.cord"
FORMAT_VERSION = 1
_FIRST_LINE = re.compile(rb"cord_ros map ([0-9]{1,9})\n")
_COUNTS = struct.Struct("<II")
_POSE = np.dtype([("key", "<i8"), ("pose", "<f8", 7)])
_ATTACHMENT = np.dtype([("robot", "<u2"), ("bytes", "<u4")])


def write_saved_map(path: Path, saved: PriorMap) -> None:
    poses = table(_POSE, key=saved.keys, pose=se3.to_xyz_quaternion(saved.poses))
    sizes = np.array([(robot, len(data)) for robot, data in saved.attachments], _ATTACHMENT)
    parts = [_COUNTS.pack(len(poses), len(sizes)), poses.tobytes(), sizes.tobytes()]
    body = b"".join(parts + [data for _, data in saved.attachments])
    write_file(path, b"cord_ros map %d\n" % FORMAT_VERSION + zlib.compress(body))


def saved_map_at(name: str) -> Path:
    """The file that a `prior_map` means: itself, or the one in that folder."""
    path = Path(name).expanduser()
    return path / SAVED_MAP if path.is_dir() else path


def read_saved_map(name: str) -> PriorMap:
    path = saved_map_at(name)
    hint = f"prior_map needs the {SAVED_MAP} that `cord solve`, `cord team` or ~/save wrote"
    try:
        with open(path, "rb") as file:
            if not (match := _FIRST_LINE.fullmatch(file.readline(32))):
                raise CordError(f"{path} is not a saved map: {hint}")
            if int(match[1]) != FORMAT_VERSION:
                raise CordError(f"{path} has format {int(match[1])}: it needs a newer cord_ros")
            packed = file.read(MAX_BYTES)
    except OSError as error:
        raise CordError(f"cannot read {path}: {error.strerror}. {hint}") from error
    try:
        stream = zlib.decompressobj()
        body = stream.decompress(packed, MAX_BYTES)
        if max(len(body), len(packed)) == MAX_BYTES:
            raise CordError(f"{path} is over the limit of {MAX_BYTES // 2**20} MiB")
        if not stream.eof or stream.unused_data:
            raise ValueError("it goes on past its end" if stream.eof else "it is cut short")
        return _unpacked(body)
    except (zlib.error, struct.error, ValueError) as error:
        raise CordError(f"{path} is a damaged saved map: {error}") from error


def _unpacked(body: bytes) -> PriorMap:
    count, items = _COUNTS.unpack_from(body)
    poses = np.frombuffer(body, _POSE, count, _COUNTS.size)
    sizes = np.frombuffer(body, _ATTACHMENT, items, _COUNTS.size + poses.nbytes)
    ends = np.cumsum([_COUNTS.size + poses.nbytes + sizes.nbytes, *sizes["bytes"].tolist()])
    keys, robots = poses["key"].copy(), robot_of(poses["key"])
    if not count or ends[-1] != len(body):
        raise ValueError("its parts do not add up")
    if robots.min() < MAX_ROBOTS or robots.max() >= MAX_IDS or index_of(keys).max() > MAX_INDEX:
        raise ValueError("a pose's name is out of range")
    if (np.diff(keys) <= 0).any() or not np.isin(sizes["robot"], robots).all():
        raise ValueError("its poses and submaps are out of order")
    values = poses["pose"]
    near = np.abs(values).max() < MAX_DISTANCE / 4  # so that the steps between them are in range
    if not (near and np.allclose((values[:, 3:] ** 2).sum(axis=1), 1)):
        raise ValueError("a pose is invalid")
    spans = zip(sizes["robot"].tolist(), ends.tolist(), ends[1:].tolist())
    return PriorMap(keys, se3.from_xyz_quaternion(values), [(r, body[a:b]) for r, a, b in spans])
