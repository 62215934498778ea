"""The list of closures as CSV. Read back, its `correction` column overrules the verdicts."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.closure_list import ClosureIndex, ClosureList
from cord_ros.factors.kinds import LISTED
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats import text
from cord_ros.inputs.corrections import Correction
from cord_ros.inputs.records import names_for
from cord_ros.interface.views import Verdict
from cord_ros.support.arrays import Ints

_COLUMNS = "name,correction,fate,position_error,rotation_error,sigmas,x,y,z"


def closure_table(closures: ClosureList, ids: Ints | None = None) -> str:
    """`ids` (n, 2) are what the input calls each closure's ends."""
    numbers = np.hstack([closures.errors, closures.positions]).round(4) + 0.0
    verdicts = (Verdict(verdict).name.lower() for verdict in closures.verdict.tolist())
    rows = [
        [name, correction, verdict, *(f"{v:.12g}" if v == v else "" for v in values)]
        for name, correction, verdict, values in zip(
            closures.names, closures.corrections, verdicts, numbers.tolist()
        )
    ]
    for row, ends in zip(rows, [] if ids is None else ids.tolist()):
        row += map(str, ends)
    header = _COLUMNS + ("" if ids is None else ",from_id,to_id")
    return "".join(f"{line}\n" for line in [header, *map(",".join, rows)])


def index_of_closures(graph: PoseGraph) -> ClosureIndex:
    """Its rows are those of the whole graph's factors. No name finds those that are not listed."""
    factors = graph.whole.factors
    src, dst = np.where(LISTED[factors.kind], [factors.src, factors.dst], -1)
    return ClosureIndex(src, dst, names_for(factors), graph.landmarks)


def read_corrections(path: Path, graph: PoseGraph) -> dict[int, Correction]:
    """By the rows of the whole graph's factors that the file names."""
    index = index_of_closures(graph)
    corrections: dict[int, Correction] = {}
    for line, name, correction in read_entries(path):
        try:
            for row in index.rows(name):
                if corrections.setdefault(row, correction) != correction:
                    raise CordError(f"an earlier line says otherwise of {name}")
        except CordError as error:
            raise text.DamagedLine(path, line, error) from error
    return corrections


def read_entries(path: Path) -> list[tuple[int, str, Correction]]:
    """The line, name and correction of each row that has one."""
    entries = []
    for line, row in text.read_table(path, ("name", "correction"), ragged=True):
        # Only a landmark's name, which follows an @, has capitals that matter.
        pose, at, landmark = row["name"].partition("@")
        try:
            if word := row["correction"].lower():
                entries.append((line, pose.lower() + at + landmark, Correction.named(word)))
        except CordError as error:
            raise text.DamagedLine(path, line, error) from error
    return entries
