"""The covariance of a robot's own poses: the last review's marginals, and what came since."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.agent.review import Review
from cord_ros.agent.track import Track
from cord_ros.dynamics import impulse
from cord_ros.dynamics.coarse_mass import CoarseMass
from cord_ros.dynamics.state import State
from cord_ros.errors import CordError
from cord_ros.factors import gaussians
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.kinds import PARTIAL, Kind
from cord_ros.geometry import se3
from cord_ros.inputs.naming import own_odometry
from cord_ros.inputs.records import FACTOR, to_factors
from cord_ros.outliers.marginals import Marginals, believed
from cord_ros.outliers.outcome import SourceQuality
from cord_ros.settings import Settings
from cord_ros.store.condensed import plain
from cord_ros.store.live_graph import LiveGraph
from cord_ros.store.log_store import LogStore
from cord_ros.store.team_graph import TRAJECTORY_ID_BITS, trajectory_of
from cord_ros.support.arrays import Floats, Records
from cord_ros.support.work import Work, finish


class _Known(NamedTuple):
    pose: int  # its index; -1 before the first
    covariance: Floats


class Uncertainty:
    """It costs nothing until it is first asked. From then on, each review prepares for it."""

    def __init__(self, store: LogStore, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self.unlogged: list[Records] = []  # the robot's steps that are on no page yet
        self._asked = False
        self._bound: tuple[int, _Known] | None = None  # the entry of a constraint, and what it says
        self.adopt(None, None)

    def prepare(self, review: Review) -> Work[Marginals | None]:
        if not self._asked:
            return None
        d, settings = review.outcome, plain(self._settings)
        try:
            scale = d.by_author("scale")
            return (yield from Marginals.of(d.graph, d.firmness, d.poses, d.roots, scale, settings))
        except RuntimeError:  # asking must never cost a robot its review
            return None

    def adopt(self, review: Review | None, graph: LiveGraph | None) -> None:
        self._review, self._graph, self._marginals = (
            review,
            graph,
            review.marginals if review else None,
        )
        self._last: _Known | None = None
        if self._bound and not (review and self._bound[0] >= review.assembly.entries):
            self._bound = None

    def bound(
        self, state: State, mass: CoarseMass, constraint: int, excess: float, trajectory: int
    ) -> None:
        """A new constraint leaves a pose no less sure than its other end and its noise make it."""
        constraints, factor = (
            state.graph.constraints,
            state.graph.constraint_factors(np.array([constraint])),
        )
        if not self._asked or PARTIAL[factor.kind[0]] or not factor.touching(trajectory)[0]:
            return
        if (source := self._source(trajectory)).unsure:  # its other end may be far off too
            return
        rows, keys = (
            np.array([constraints.src[constraint], constraints.dst[constraint]]),
            np.append(factor.src, factor.dst),
        )
        near = int(np.where(robot_of(keys) == trajectory, keys, -1).argmax())
        poses = state.poses(rows)
        noise = excess * gaussians.inverse(believed(factor, source.scale, self._settings))[0]
        far = (
            np.zeros((6, 6))
            if factor.is_prior[0]
            else impulse.covariance(state, mass, rows[1 - near])
        )
        carried = se3.carry_covariance(
            se3.between(poses[near], poses[[1 - near, 1]]), np.stack([far, noise])
        )
        self._bound, self._last = (
            (constraints.entry[constraint], _Known(int(index_of(keys[near])), carried.sum(axis=0))),
            None,
        )

    def of(self, trajectory: int, index: int, track: Track) -> Floats:
        """Rotation first. Asked for in turn, each new pose costs the same."""
        self._asked, known = True, self._last
        row, reviewed = self._reviewed(trajectory, index)
        bound = self._bound[1] if self._bound and self._bound[1].pose <= index else None
        if known is None or not max(reviewed, bound.pose if bound else -1) <= known.pose <= index:
            known = _Known(reviewed, self._marginal(row) if reviewed >= 0 else np.zeros((6, 6)))
            if bound and bound.pose >= known.pose:
                known = self._reckoned(known, trajectory, bound.pose, track)
                known = min(known, bound, key=lambda k: np.trace(k.covariance[3:, 3:]))
        self._last = self._reckoned(known, trajectory, index, track)
        return self._last.covariance

    def _source(self, trajectory: int) -> SourceQuality:
        return self._review.outcome.source(trajectory) if self._review else SourceQuality()

    def _reviewed(self, trajectory: int, index: int) -> tuple[int, int]:
        """The row and the index of the review's last pose up to this one, or -1."""
        if self._review is not None:
            keys = self._review.outcome.graph.keys
            row = int(keys.searchsorted(trajectory << 32 | index, "right")) - 1
            if row >= 0 and robot_of(keys[row]) == trajectory:
                return row, int(index_of(keys[row]))
        return -1, -1

    def _marginal(self, row: int) -> Floats:
        assert self._review is not None
        self._marginals = self._marginals or finish(self.prepare(self._review))
        if self._marginals is None:
            raise CordError("the graph's covariances are beyond floating point")
        return self._marginals.one(row)

    def _entries(self, trajectory: int, after: int, index: int) -> Records:
        """Some among which are the steps from one pose to another."""
        rows, graph = self._store.rows(), self._graph
        if graph is None or (chain := graph.chains.get(trajectory)) is None:
            return rows
        first, last = chain.index.searchsorted([after, index], "right")
        steps = graph.poses.step[chain.row[first:last]]
        later = rows[min(graph.poses.step[chain.row[-1]] + 1, graph.read) :][
            : len(rows) * (index > chain.index[-1])
        ]
        return np.concatenate([rows[steps[steps >= 0]], later])

    def _reckoned(self, known: _Known, trajectory: int, index: int, track: Track) -> _Known:
        if known.pose == index:
            return known
        store, rows = self._store, self._entries(trajectory, known.pose, index)
        logs = np.zeros(len(store.sources), bool)
        for source in store.sources.valid():
            logs[source.number] = trajectory_of(source.id[0], source.trajectory_id) == trajectory
        own = np.flatnonzero(logs[rows["log"]])
        kind, src, dst = (rows[field][own] for field in ("kind", "src", "dst"))
        own = own[own_odometry(kind, src, dst, trajectory >> TRAJECTORY_ID_BITS)]
        unlogged = np.concatenate([np.empty(0, FACTOR), *self.unlogged])
        src, dst = (np.append(rows[end][own], unlogged[end]) for end in ("src", "dst"))
        reached, first = np.unique(index_of(np.maximum(src, dst)), return_index=True)
        first = np.sort(first[(reached > known.pose) & (reached <= index)])
        logged, later = own[first[first < len(own)]], first[first >= len(own)] - len(own)
        information = store.information(rows[logged]), to_factors(unlogged[later]).information

        # Each step's noise is in the frame of its `dst`, whichever way round it was told.
        src, dst = src[first], dst[first]
        scale = self._source(trajectory).scale
        poses = track.poses_of(np.append(index_of(dst), [known.pose, index]))
        factors = Factors.of(Kind.ODOMETRY, src, dst, poses[:-2], np.concatenate(information))
        noise = gaussians.inverse(believed(factors, scale, self._settings))
        carried = se3.carry_covariance(
            se3.between(poses[-1], poses[:-1]), np.append(noise, [known.covariance], 0)
        )
        return _Known(index, carried[np.isfinite(poses[:-1, 0, 0])].sum(axis=0))
