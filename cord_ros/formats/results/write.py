"""Writing g2o and TUM files."""

from __future__ import annotations

import gzip
import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.keys import MAX_ROBOTS, index_of, robot_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.graphs.g2o_layouts import CELLS_2D, CELLS_3D
from cord_ros.formats.results.result import with_default_noise
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats, Ints

log = logging.getLogger(__name__)


def write_file(path: Path, content: str | bytes) -> None:
    """All or nothing: a failure leaves what was there."""
    data = content.encode() if isinstance(content, str) else content
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CordError(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def whole_folder(path: Path) -> Iterator[Path]:
    """A hidden folder to write into, which gets this name only once that is done."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        draft.rename(path)
    except OSError as error:
        raise CordError(f"cannot write {path}: {error.strerror}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_g2o(path: Path, graph: PoseGraph, poses: Floats, settings: Settings) -> None:
    """A vertex a pose, then the edges, with the settings' noise where they state none."""
    edges = with_default_noise(graph, settings).factors[~graph.factors.is_prior]
    if priors := (graph.factors.is_prior & (graph.factors.teller < MAX_ROBOTS)).sum():
        log.warning("%s lacks the %d priors, which GTSAM could not read from g2o", path, priors)
    stated = graph.factors.information[~graph.factors.is_prior]
    planar = (
        (noise.is_planar(stated) | ~stated.any(axis=(1, 2))).all()
        and se3.is_planar(edges.measurement).all()
        and se3.is_planar(poses, 1e-6).all()
    )
    tag, values, cells = (
        ("SE2", _xy_yaw, CELLS_2D) if planar else ("SE3:QUAT", se3.to_xyz_quaternion, CELLS_3D)
    )
    rows, columns = np.transpose(cells)
    information = noise.completed(edges.information)[:, rows, columns]
    ids = graph.ids.tolist()
    ends = zip(graph.rows(edges.src).tolist(), graph.rows(edges.dst).tolist())
    vertex_lines = _lines((f"VERTEX_{tag} {name}" for name in ids), values(poses))
    edge_lines = _lines(
        (f"EDGE_{tag} {ids[src]} {ids[dst]}" for src, dst in ends),
        np.hstack([values(edges.measurement), information]),
    )
    write_file(path, vertex_lines + edge_lines)


def write_tum(path: Path, stamps: Ints, poses: Floats) -> None:
    """Stamps are nanoseconds, written in full."""
    order = np.argsort(stamps, kind="stable")
    seconds = map(_seconds, stamps[order].tolist())
    write_file(path, _lines(seconds, se3.to_xyz_quaternion(poses[order])))


def write_covariances(path: Path, graph: PoseGraph, stamps: Ints, covariances: Floats) -> None:
    """A row a pose, with the upper triangle of its covariance, which has translation first."""
    axes, (rows, columns) = ("x", "y", "z", "rx", "ry", "rz"), np.triu_indices(6)
    header = [
        "robot",
        "index",
        "id",
        "stamp",
        *(f"{axes[i]}_{axes[j]}" for i, j in zip(rows, columns)),
    ]
    names = zip(
        *(a.tolist() for a in (robot_of(graph.keys), index_of(graph.keys), graph.ids, stamps))
    )
    heads = (f"{robot},{index},{name},{_seconds(stamp)}" for robot, index, name, stamp in names)
    write_file(
        path, ",".join(header) + "\n" + _lines(heads, covariances[:, rows, columns], ",%.9g")
    )


def write_ply(path: Path, points: Floats) -> None:
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    header += [f"property double {axis}" for axis in "xyz"] + ["end_header", ""]
    write_file(path, "\n".join(header).encode() + points.astype("<f8").tobytes())


def _xy_yaw(poses: Floats) -> Floats:
    return np.column_stack([poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])


def _seconds(stamp: int) -> str:
    return f"{stamp // 10**9}.{stamp % 10**9:09d}"


def _lines(heads: Iterable[str], values: Floats, cell: str = " %.15g") -> str:
    layout = "%s" + cell * values.shape[1] + "\n"
    return "".join(layout % (head, *row) for head, row in zip(heads, (values + 0.0).tolist()))
