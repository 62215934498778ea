"""The verdict on each closure, by its name, for every view that shows one."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.interface.views import Verdict
from cord_ros.store.live_graph import LiveGraph
from cord_ros.store.log_store import LogStore
from cord_ros.support.arrays import Bools, Ints, Records, locate, table

VERDICT = np.dtype([("name", "<i8"), ("verdict", "u1")])


class Verdicts:
    """The graph's constraints have them. Until there is one, those of a stored map stand."""

    def __init__(self, store: LogStore) -> None:
        self.graph: LiveGraph | None = None
        self.recalled: Records = np.empty(0, VERDICT)
        self._store = store

    def of(self, factors: Factors, names: Ints) -> Ints:
        """A user's rejection overrules the graph."""
        known, given = self.recalled["name"], self.recalled["verdict"]
        if self.graph is not None:
            known, given = self.graph.constraints.name, self.graph.constraints.verdict
        order = np.argsort(known)
        (rows, found), verdicts = locate(known[order], names), np.full(len(names), Verdict.WAITING)
        verdicts[found] = given[order[rows[found]]]
        return np.where(self._store.barred(factors, names), Verdict.REJECTED, verdicts)

    def touching(self, trajectory: int, kinds: Bools) -> Records:
        """Those of the graph's constraints that are of these kinds, and end on a trajectory."""
        if (graph := self.graph) is None:
            return self.recalled[: len(self.recalled) * kinds[Kind.CLOSURE]]
        constraints = graph.constraints
        rows = np.flatnonzero(kinds[constraints.kind])
        ends = robot_of(graph.poses.key[np.stack([constraints.src[rows], constraints.dst[rows]])])
        rows = rows[(ends == trajectory).any(axis=0)]
        return table(VERDICT, name=constraints.name[rows], verdict=constraints.verdict[rows])
