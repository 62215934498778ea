"""A graph file, or a folder of per-robot files, as a PoseGraph."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_INDEX, MAX_ROBOTS, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats import text
from cord_ros.formats.faults import warn_of_fault
from cord_ros.formats.graphs import dpgo, folder, g2o, pyfg
from cord_ros.formats.graphs.landmarks import observations_of
from cord_ros.formats.graphs.records import UNSTATED, Records
from cord_ros.formats.graphs.seams import seams
from cord_ros.formats.graphs.symbols import robots_named, serial_of
from cord_ros.inputs.screening import MAX_DISTANCE
from cord_ros.support.arrays import Ints

log = logging.getLogger(__name__)


def read_graph(path: Path, robots: int | None = None) -> PoseGraph:
    """Read g2o, TORO, PyFG or dpgo CSV, told apart by content. Warnings go to `logging`.

    `robots` cuts an input of one robot into that many runs of consecutive ids.
    """
    path = Path(path)
    if path.is_dir():
        records, owners = folder.combine(_read_folder(path))
    elif pyfg.is_pyfg(lines := text.read_lines(path)):
        graph = pyfg.parse(path, lines)
        if robots not in (None, len(graph.robots)):
            log.warning("%s names its own robots, so it is not cut into %d", path, robots)
        return graph
    else:
        records, owners = _parse(path, lines), None
        del lines  # they are large
    if not len(records.ids):
        raise CordError(f"{path} holds no poses: expected g2o, TORO, PyFG or dpgo CSV records")
    ids = records.ids
    named = robots_named(ids)
    owners = named if owners is None else owners
    if owners is not None and len(np.unique(owners)) > 1:
        if robots not in (None, len(np.unique(owners))):
            log.warning("%s names its own robots, so it is not cut into %d", path, robots)
        return _graph(path, records, _keys(owners, ids if named is not None else None), owners)
    cut = _cut(len(ids), 1 if robots is None else robots, path)
    return _graph(path, records, _keys(cut), np.zeros(len(ids), int))


def _read_folder(path: Path) -> dict[Path, Records]:
    files = {}
    for file in folder.graph_files(path):
        lines = text.read_lines(file)
        other_table = ".csv" in file.name.lower() and dpgo.header_line(lines) is None
        if other_table or not len((records := _parse(file, lines)).ids):
            log.warning("%s is left out: it holds no pose graph", file)
        else:
            files[file] = records
    if not files:
        raise CordError(f"{path} holds no pose graph in a .g2o, .graph, .toro or .csv file")
    return files


def _parse(path: Path, lines: list[str]) -> Records:
    header = dpgo.header_line(lines)
    records = g2o.parse(path, lines) if header is None else dpgo.parse(path, lines, header)
    far = np.abs(records.edges.measurement[:, :3, 3]).max(axis=1) >= MAX_DISTANCE
    if far.any():
        cause = f"the edge is over the limit of {MAX_DISTANCE:g} m"
        raise text.DamagedLine(path, records.edges.line[far][0], cause)
    information, repaired = noise.make_definite(records.edges.information)
    loops = (records.edges.src == records.edges.dst) & (records.edges.kind <= Kind.CLOSURE)
    for rows, rule, what in (
        (
            repaired,
            "covariance repaired",
            "information matrices were not positive definite and were repaired",
        ),
        (loops, "self-loop", "edges join a pose to itself and are left out"),
    ):
        if rows.any():
            sentence = f"{rows.sum()} {what} (first at line {records.edges.line[rows][0]})"
            warn_of_fault(path, rule, rows.sum(), sentence)
    return replace(records, edges=replace(records.edges, information=information)[~loops])


def _cut(poses: int, robots: int, path: Path) -> Ints:
    most = min(poses, MAX_ROBOTS)
    if not 1 <= robots <= most:
        raise CordError(f"{path} can be cut into 1 to {most} robots, not {robots}")
    return np.repeat(np.arange(robots), poses // robots + (np.arange(robots) < poses % robots))


def _keys(owners: Ints, symbols: Ints | None = None) -> Ints:
    """Symbols keep their own index where it fits; other poses are counted from 0 on each robot."""
    if symbols is not None and serial_of(symbols).max() <= MAX_INDEX:
        return make_keys(owners, serial_of(symbols))
    return make_keys(owners, _ranks(owners))


def _ranks(groups: Ints) -> Ints:
    order = np.argsort(groups, kind="stable")
    ranks = np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _graph(path: Path, records: Records, keys: Ints, chains: Ints) -> PoseGraph:
    """Neighbouring ids of one chain are joined by odometry, whichever robots they go to."""
    ids, edges, ranks = records.ids, records.edges, _ranks(chains)
    src, dst = np.searchsorted(ids, edges.src), np.searchsorted(ids, edges.dst)
    odometry = (chains[src] == chains[dst]) & (np.abs(ranks[src] - ranks[dst]) == 1)
    presumed = np.where(odometry, Kind.ODOMETRY, Kind.CLOSURE)
    kind = np.where(edges.kind == UNSTATED, presumed, edges.kind)
    whole, cuts = make_keys(chains, ranks), odometry & (robot_of(keys[src]) != robot_of(keys[dst]))
    factors = Factors.of(kind, whole[src], whole[dst], edges.measurement, edges.information)
    if len(refuted := seams(np.sort(whole), factors, edges.kind == UNSTATED, cuts)):
        pairs = ", ".join(f"{edges.src[row]} to {edges.dst[row]}" for row in refuted)
        sentence = f"closures contradict the edge from {pairs}, so it is not taken for odometry"
        warn_of_fault(path, "presumed odometry refuted", len(refuted), sentence)
        kind[refuted] = Kind.CLOSURE
    factors = Factors.of(kind, keys[src], keys[dst], edges.measurement, edges.information)
    order = np.argsort(keys)
    declared, first = np.unique(records.vertex_ids, return_index=True)
    guess = records.vertex_poses[first][order] if len(declared) == len(ids) else None
    seen, names, _ = observations_of(path, records.sightings, ids, keys)
    return PoseGraph(keys[order], ids[order], factors, guess, observations=seen, landmarks=names)
