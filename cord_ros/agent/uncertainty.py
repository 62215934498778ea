"""The covariance of a robot's own poses: the last decision's marginals, and odometry since."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.agent.track import Track
from cord_ros.arrays import Floats
from cord_ros.errors import CordError
from cord_ros.factors import gaussians
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import NO_STAMP, index_of, robot_of
from cord_ros.geometry import se3
from cord_ros.inputs.naming import own_odometry
from cord_ros.outliers.marginals import Marginals, believed
from cord_ros.outliers.review import Decision
from cord_ros.settings import Settings
from cord_ros.store.holdings import Holdings
from cord_ros.store.team_graph import LINEAGE_BITS, trajectory_of
from cord_ros.work import Work, finish


class _Known(NamedTuple):
    pose: int  # its index; -1 before the first
    covariance: Floats
    entries: int  # the steps after it are not among so many of the first


class Uncertainty:
    """It costs nothing until it is first asked. From then on, each decision prepares for it."""

    def __init__(self, holdings: Holdings, settings: Settings) -> None:
        self._holdings, self._settings = holdings, settings
        self._asked = False
        self.adopt(None, 0)

    def prepare(self, decision: Decision) -> Work[Marginals | None]:
        if not self._asked:
            return None
        d, kept = decision, decision.weight > 0
        work = Marginals.of(d.graph, kept, d.poses, d.roots, d.scale, self._settings, d.outline)
        try:
            return (yield from work)
        except RuntimeError:  # asking must never cost a robot its decision
            return None

    def adopt(
        self, decision: Decision | None, entries: int, marginals: Marginals | None = None
    ) -> None:
        """`entries`: how many of the holdings' the decision was made from."""
        self._decision, self._entries, self._marginals = decision, entries, marginals
        self._last: _Known | None = None

    def of(self, trajectory: int, index: int, track: Track) -> Floats:
        """Rotation first. Asked for in turn, each new pose costs the same."""
        self._asked, known = True, self._last
        if known is None or not self._decided(trajectory, index)[1] <= known.pose <= index:
            row, decided = self._decided(trajectory, index)
            covariance = self._marginal(row) if decided >= 0 else np.zeros((6, 6))
            known = _Known(decided, covariance, self._entries)
        self._last = (
            known if known.pose == index else self._reckoned(known, trajectory, index, track)
        )
        return self._last.covariance

    def _decided(self, trajectory: int, index: int) -> tuple[int, int]:
        """The row and the index of the decision's last pose up to this one, or -1."""
        if self._decision is not None:
            keys = self._decision.graph.keys
            row = int(keys.searchsorted(trajectory << 32 | index, "right")) - 1
            if row >= 0 and robot_of(keys[row]) == trajectory:
                return row, int(index_of(keys[row]))
        return -1, -1

    def _marginal(self, row: int) -> Floats:
        assert self._decision is not None
        self._marginals = self._marginals or finish(self.prepare(self._decision))
        if self._marginals is None:
            raise CordError("the graph's covariances are beyond floating point")
        return self._marginals.one(row)

    def _reckoned(self, known: _Known, trajectory: int, index: int, track: Track) -> _Known:
        holdings, rows = self._holdings, self._holdings.rows()[known.entries :]
        logs = np.zeros(len(holdings.sources), bool)
        for source in holdings.valid():
            logs[source.number] = trajectory_of(source.id[0], source.lineage) == trajectory
        own = np.flatnonzero(logs[rows["log"]])
        kind, src, dst = (rows[field][own] for field in ("kind", "src", "dst"))
        own = own[own_odometry(kind, src, dst, trajectory >> LINEAGE_BITS)]
        reached = index_of(np.maximum(rows["src"][own], rows["dst"][own]))
        entries = known.entries + int(own[reached > index].min(initial=len(rows)))
        reached, first = np.unique(reached, return_index=True)
        steps = rows[own[first[(reached > known.pose) & (reached <= index)]]]

        # Each step's noise is in the frame of its `dst`, whichever way round it was told.
        src, dst, scale = steps["src"], steps["dst"], self._decision.scale if self._decision else 1
        poses = track.poses_of(np.append(index_of(dst), [known.pose, index]))
        information, undated = holdings.information(steps), np.full(len(steps), NO_STAMP)
        factors = Factors(steps["kind"], src, dst, poses[:-2], information, undated, undated)
        noise = gaussians.inverse(believed(factors, scale, self._settings))
        carried = se3.carry_covariance(
            se3.between(poses[-1], poses[:-1]), np.append(noise, [known.covariance], 0)
        )
        return _Known(index, carried[np.isfinite(poses[:-1, 0, 0])].sum(axis=0), entries)
