"""The whole team as one robot sees it. Nothing here changes the robot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cord_ros.agent.estimator import Estimator
from cord_ros.arrays import Floats, Ints, Records, locate
from cord_ros.factors.batch import Factors, Kind
from cord_ros.factors.keys import MAX_ROBOTS, index_of, make_keys, robot_of
from cord_ros.geometry import se3
from cord_ros.inputs.entries import Note
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.outliers.review import Decision
from cord_ros.store import gauge
from cord_ros.store.assembly import Resolver
from cord_ros.store.holdings import Holdings
from cord_ros.store.team_graph import LINEAGE_BITS, robot_in, trajectory_of
from cord_ros.transport.radio import Radio
from cord_ros.views import Fate

_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class TeamMap:
    """Keys are by trajectory, as in TeamGraph. Poses of different frames have no relation."""

    keys: Ints  # (n,) sorted
    poses: Floats  # (n, 4, 4)
    frame: Ints  # (n,) a label
    factors: Factors
    fate: Ints  # (m,)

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
    """`lineages` says, by robot, which trajectory it was last known to be on."""

    def __init__(self, radio: Radio, estimator: Estimator, lineages: Mapping[int, int]) -> None:
        self._radio, self._estimator, self._lineages = radio, estimator, lineages
        self._team = _EMPTY
        self._basis: tuple[Decision | None, int] = (None, 0)  # and the holdings' revision
        self._read = self._revision = 0  # entries; changes

    def team(self) -> TeamMap:
        """The last decision, with the odometry that has come since hung on."""
        decision, holdings = self._estimator.decision, self._estimator.holdings
        rows, team = holdings.rows(), self._team
        if self._basis != (decision, holdings.revision):
            self._basis, self._read = (decision, holdings.revision), 0
            team = _decided(decision, holdings)
        if len(team.keys) and self._read < len(rows):
            team = _extended(team, Resolver(holdings), rows[self._read :])
        self._revision += team is not self._team
        self._team, self._read = team, len(rows)
        return team

    @property
    def revision(self) -> int:
        """Changes whenever `team` does."""
        self.team()
        return self._revision

    @property
    def current(self) -> bool:
        """No decision is due or under way."""
        return self._estimator.decided

    def newest(self) -> dict[int, int]:
        """By robot: the row in `team` of its latest pose."""
        team, rows = self.team(), {}
        for row in _last_rows(team.keys).tolist():
            robot = int(team.robot[row])
            current = trajectory_of(robot, self._lineages.get(robot, 0))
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
        team, holdings = self.team(), self._estimator.holdings
        # Where several prior maps have an id, it is the one that this robot knows by it.
        known = [trajectory_of(robot, lineage) for robot, lineage in self._lineages.items()]
        foreign = (team.robot >= MAX_ROBOTS) & ~np.isin(robot_of(team.keys), known)
        if not (rows := (team.frame == self._frame()) & ~foreign).any():
            return None
        attachments = (
            (trajectory_of(item.log[0], item.lineage), item.data)
            for item in holdings.attachments.whole
            if item.log not in holdings.void
        )
        return PriorMap.of(team.keys[rows], team.poses[rows], attachments, LINEAGE_BITS)

    def located(self, robots: Ints, lineages: Ints, indices: Ints) -> Floats:
        """In that frame; NaN for the others."""
        estimator, poses = self._estimator, np.full((len(indices), 4, 4), np.nan)
        keys = make_keys(trajectory_of(robots, lineages), indices)

        def place(known: Ints, source: TeamMap | Decision) -> None:
            rows, found = locate(known, keys)
            found[found] = source.frame[rows[found]] == self._frame()
            poses[found] = source.poses[rows[found]]

        if self._radio.gossip.listening:
            team = self.team()
            place(team.keys, team)
        elif (decision := estimator.decision) is not None:
            place(decision.graph.keys, decision)
        own = np.flatnonzero(robot_of(keys) == estimator.trajectory)
        estimate = estimator.track.poses_of(index_of(keys[own]))
        known = np.isfinite(estimate[:, 0, 0])
        poses[own[known]] = estimate[known]
        return poses


_EMPTY = TeamMap(_NONE, se3.identity(0), _NONE, Factors.concatenate([]), _NONE)


def _last_rows(keys: Ints) -> Ints:
    """Of each trajectory."""
    return np.flatnonzero(np.diff(robot_of(keys), append=-1))


def _decided(decision: Decision | None, holdings: Holdings) -> TeamMap:
    # When every pose has been withdrawn, the last decision stays.
    posed = np.isin(holdings.rows()["kind"], [Kind.ODOMETRY, Note.EXISTS, Note.ORIGIN, Note.START])
    valid = np.isin(holdings.rows()["log"], [source.number for source in holdings.valid()])
    if decision is None or not (posed & valid).any():
        return _EMPTY
    graph = decision.graph
    return TeamMap(graph.keys, decision.poses, decision.frame, graph.factors, decision.fate)


def _extended(team: TeamMap, resolver: Resolver, entries: Records) -> TeamMap:
    """With the steps that go on from each trajectory's end. All else leads to a decision."""
    entries = resolver.valid(entries[entries["kind"] == Kind.ODOMETRY])
    known = [locate(team.keys, resolver.keys(entries, end))[1] for end in ("src", "dst")]
    steps = resolver.factors(entries[~(known[0] & known[1])])[0]
    steps = steps[robot_of(steps.src) == robot_of(steps.dst)]
    moves, back = steps.measurement.copy(), steps.src > steps.dst
    moves[back] = se3.inverse(moves[back])
    tips = {int(team.keys[r]): (team.poses[r], team.frame[r]) for r in _last_rows(team.keys)}
    hung = []
    for k, (low, high) in enumerate(np.sort([steps.src, steps.dst], axis=0).T.tolist()):
        if low in tips:
            pose, frame = tips.pop(low)
            tips[high] = pose @ moves[k], frame
            hung.append((k, high, *tips[high]))
    if not hung:
        return team
    used, keys, poses, frames = map(np.array, zip(*hung))
    at = np.searchsorted(team.keys, keys)
    return TeamMap(
        np.insert(team.keys, at, keys),
        np.insert(team.poses, at, poses, axis=0),
        np.insert(team.frame, at, frames),
        Factors.concatenate([team.factors, steps[used]]),
        np.append(team.fate, np.full(len(used), Fate.KEPT)),
    )
