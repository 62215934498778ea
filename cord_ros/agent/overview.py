"""The whole team as one robot sees it. Nothing here changes the robot."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cord_ros.agent.estimator import Estimator
from cord_ros.agent.landmarks import LandmarkTable
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_ROBOTS, index_of, make_keys, robot_of
from cord_ros.factors.kinds import OBSERVED
from cord_ros.geometry import se3
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.saved_landmarks import with_landmarks
from cord_ros.interface.views import Landmarks, Verdict
from cord_ros.store import gauge
from cord_ros.store.live_graph import NONE
from cord_ros.store.team_graph import TRAJECTORY_ID_BITS, robot_in, trajectory_of
from cord_ros.support.arrays import Floats, Ints
from cord_ros.transport.radio import Radio

_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class TeamMap:
    """Keys are by trajectory, as in TeamGraph. Poses of different frames have no relation.

    It has neither landmarks nor observations.
    """

    keys: Ints  # (n,) sorted
    poses: Floats  # (n, 4, 4)
    frame: Ints  # (n,) a label
    factors: Factors
    verdict: Ints  # (m,)

    @cached_property
    def robot(self) -> Ints:
        return robot_in(self.keys)

    @cached_property
    def ends(self) -> Ints:
        """(m, 2) rows of each factor's poses."""
        return np.searchsorted(self.keys, np.column_stack([self.factors.src, self.factors.dst]))

    @cached_property
    def frames(self) -> list[int]:
        """The main one first: that of the priors, or else of most robots, or else of the lowest."""

        def rank(frame: int) -> tuple[int, ...]:
            robots = np.unique(self.robot[self.frame == frame])
            return gauge.founder(frame) >= 0, -len(robots), robots[0], frame

        return sorted(np.unique(self.frame).tolist(), key=rank)


class Overview:
    """`trajectory_ids` says, by robot, which trajectory it was last known to be on."""

    def __init__(
        self,
        radio: Radio,
        estimator: Estimator,
        landmark_table: LandmarkTable,
        trajectory_ids: Callable[[], Mapping[int, int]],
    ) -> None:
        self._radio, self._estimator, self._trajectory_ids = radio, estimator, trajectory_ids
        self._landmark_table = landmark_table
        self._team, self._basis = _EMPTY, (0, 0, 0)
        self._revision = self._built = 0

    def team(self) -> TeamMap:
        if (state := self._estimator.state) is None:
            return _EMPTY
        if self._built != self.revision:
            rows, graph = state.graph.in_order(), state.graph
            rows = rows[~graph.is_landmark(rows)]
            constraints = np.flatnonzero(
                ~OBSERVED[graph.constraints.kind] & ~graph.is_landmark(graph.constraints.dst)
            )
            steps = graph.stepped(rows[graph.poses.previous[rows] != NONE])[0]
            factors = Factors.concatenate([steps, graph.constraint_factors(constraints)])
            verdict = np.append(
                np.full(len(steps), Verdict.KEPT), graph.constraints.verdict[constraints]
            )
            keys, poses = graph.poses.key[rows], self._estimator.poses(rows)
            self._team = TeamMap(keys, poses, state.frames(rows), factors, verdict)
            self._built = self._revision
        return self._team

    @property
    def revision(self) -> int:
        """Changes whenever `team` does."""
        state = self._estimator.state
        basis = id(state), state.revision if state else 0, self._estimator.changes
        self._revision, self._basis = self._revision + (basis != self._basis), basis
        return self._revision

    @property
    def current(self) -> bool:
        """No review is due or under way."""
        return self._estimator.decided

    def newest(self) -> dict[int, int]:
        """By robot: the row in `team` of its latest pose."""
        team, trajectory_ids, rows = self.team(), self._trajectory_ids(), {}
        for row in _last_rows(team.keys).tolist():
            robot = int(team.robot[row])
            current = trajectory_of(robot, trajectory_ids.get(robot, 0))
            if robot not in rows or robot_of(team.keys[row]) == current:
                rows[robot] = row
        return rows

    def ages(self) -> dict[int, float]:
        """Seconds, by robot, since the moment up to which all its measurements are here.

        A robot is left out until someone has told. Those of a prior map never have an age.
        """
        ages = self._radio.ages.seconds()
        return {robot: age for robot, age in ages.items() if robot != self._radio.robot}

    def _frame(self) -> int | None:
        """The robot's own, or at a base station the team's main one."""
        if self._radio.gossip.listening:
            return next(iter(self.team().frames), None)
        return self._estimator.standing.frame

    def saved(self) -> PriorMap | None:
        """All that is in that frame, for a later mission."""
        team, store = self.team(), self._estimator.store
        # Where several prior maps have an id, it is the one that this robot knows by it.
        known = [
            trajectory_of(robot, trajectory_id)
            for robot, trajectory_id in self._trajectory_ids().items()
        ]
        foreign = (team.robot >= MAX_ROBOTS) & ~np.isin(robot_of(team.keys), known)
        if not (rows := (team.frame == self._frame()) & ~foreign).any():
            return None
        attachments = (
            (trajectory_of(item.log[0], item.trajectory_id), item.data)
            for item in store.attachments.whole
            if item.log not in store.withdrawn
        )
        saved = PriorMap.of(team.keys[rows], team.poses[rows], attachments, TRAJECTORY_ID_BITS)
        return with_landmarks(saved, self.landmarks())

    def landmarks(self) -> Landmarks:
        """Those in that frame."""
        return self._landmark_table.placed(self._frame())

    def located(self, robots: Ints, trajectory_ids: Ints, indices: Ints) -> Floats:
        """In that frame; NaN for the others."""
        estimator, poses = self._estimator, np.full((len(indices), 4, 4), np.nan)
        keys = make_keys(trajectory_of(robots, trajectory_ids), indices)

        if (state := estimator.state) is not None:
            rows, found = state.graph.locate(keys)
            found &= state.frames(rows) == self._frame()
            poses[found] = self._estimator.poses(rows[found])
        own = np.flatnonzero(robot_of(keys) == estimator.trajectory)
        estimate = estimator.track.poses_of(index_of(keys[own]))
        known = np.isfinite(estimate[:, 0, 0])
        poses[own[known]] = estimate[known]
        return poses


_EMPTY = TeamMap(_NONE, se3.identity(0), _NONE, Factors.concatenate([]), _NONE)


def _last_rows(keys: Ints) -> Ints:
    """Of each trajectory."""
    return np.flatnonzero(np.diff(robot_of(keys), append=-1))
