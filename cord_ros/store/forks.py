"""Logs that claim one trajectory and tell different stories, as after a backup was put back.

One keeps the trajectory and each other gets its own, so that none writes over another's poses.
That depends on the logs alone, so every robot sets the same ones apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.inputs.entries import trajectory_id_from
from cord_ros.store.sources import Source, Sources
from cord_ros.support.arrays import Ints, Records

_LATEST = 3  # steps in a row. Fewer may be a front-end that refines its odometry.
_NEAR = np.repeat([0.005, 0.05], 3)  # rad and m by which that, or a sketch, may be off

Conflicts = set[frozenset[int]]  # pairs of sources, by their numbers


class Forks:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._conflicts: dict[tuple[int, int], Conflicts] = {}  # by robot and trajectory id

    def inspect(self, rows: Records, new: int) -> None:
        """Compare the logs in whose range the steps among the last `new` rows fall."""
        steps, sources = steps_in(rows[len(rows) - new :]), list(self._sources.values())
        low, high = np.sort(index_of(np.stack([steps["src"], steps["dst"]])), axis=0)
        grown = [(sources[number], steps["log"] == number) for number in set(steps["log"].tolist())]
        for source, own in grown:
            source.low = min(source.low, int(low[own].min()))
            source.high = max(source.high, int(high[own].max()))
        for source, own in grown:
            name = source.id[0], source.claimed
            others = [s for s in self._claimants(*name) if s is not source]
            if any(((s.low < high[own]) & (high[own] <= s.high)).any() for s in others):
                self._conflicts[name] = _conflicts([source, *others], rows)

    def rank(self) -> bool:
        """Returns whether any log has changed its trajectory."""
        changed = [_set_apart(self._claimants(*n), pairs) for n, pairs in self._conflicts.items()]
        self._conflicts = {name: pairs for name, pairs in self._conflicts.items() if pairs}
        return any(changed)

    def _claimants(self, robot: int, trajectory_id: int) -> list[Source]:
        return [source for source in self._sources.valid(robot) if source.claimed == trajectory_id]


def steps_in(rows: Records) -> Records:
    return rows[(rows["kind"] == Kind.ODOMETRY) & (robot_of(rows["src"]) == robot_of(rows["dst"]))]


def differences(ours: Records, theirs: Records) -> Ints:
    """For each pose that both have a step into, in order: 0 if alike, 1 if near, and else 2."""
    reached = (np.maximum(steps["src"], steps["dst"])[::-1] for steps in (ours, theirs))
    _, first, second = np.intersect1d(*reached, return_indices=True)
    a, b = ours[::-1][first], theirs[::-1][second]
    exact = (a["tag"] != 0) & (b["tag"] != 0)
    apart = (np.abs(a["pose"] - b["pose"]) > _NEAR).any(axis=1) | (a["src"] != b["src"])
    return np.where(exact & (a["tag"] == b["tag"]), 0, 1 + apart)[exact | apart]


def diverge(different: Ints) -> bool:
    return bool(len(different) and (different[-1] == 2 or different[-_LATEST:].all()))


def _conflicts(logs: Sequence[Source], rows: Records) -> Conflicts:
    """A step into a pose that a log's robot already had when it began is only a revision."""
    steps = steps_in(rows[np.isin(rows["log"], [log.number for log in logs])])
    reached = index_of(np.maximum(steps["src"], steps["dst"]))
    own = {s.number: steps[(steps["log"] == s.number) & (reached >= s.inherited)] for s in logs}
    return {
        frozenset((a.number, b.number))
        for a, b in combinations(logs, 2)
        if (a.may_fork or b.may_fork) and diverge(differences(own[a.number], own[b.number]))
    }


def _set_apart(logs: Sequence[Source], conflicting: Conflicts) -> bool:
    """The one that was there first keeps the trajectory, or else the longer. True on a change."""
    keeping: list[int] = []
    before = [log.trajectory_id for log in logs]
    for log in sorted(logs, key=lambda s: (s.may_fork, s.inherited, s.low - s.high, s.id)):
        if any(frozenset((log.number, other)) in conflicting for other in keeping):
            # Its own may be the claimed.
            log.trajectory_id = trajectory_id_from(log.id[1] + 1, log.birthmark)
        else:
            log.trajectory_id = log.claimed
            keeping.append(log.number)
    return before != [log.trajectory_id for log in logs]
