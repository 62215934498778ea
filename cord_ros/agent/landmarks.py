"""The names of the team's landmarks, and where the map has them.

A factor holds only the hash of a name. The names travel as attachments, and so are stored too.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from cord_ros.agent.estimator import Estimator
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import LANDMARKS, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.landmarks import MAX_LANDMARKS, is_name, key_of, name_of
from cord_ros.inputs import screening
from cord_ros.inputs.saved_landmarks import NAMES
from cord_ros.interface.views import Landmarks
from cord_ros.store.team_graph import FIXED

TOO_MANY = f"landmark beyond the team's limit of {MAX_LANDMARKS}"
CLASH = "two landmarks' names have one hash: rename either"


class LandmarkTable:
    def __init__(
        self, estimator: Estimator, attach: Callable[[bytes], None], faults: Counter[str]
    ) -> None:
        self._estimator, self._attach, self._faults = estimator, attach, faults
        self._names: dict[int, str] = {}
        self._told: set[str] = set()  # by this robot, as a teammate's word may be set aside
        self._read = 0

    def names(self) -> dict[int, str]:
        """By key."""
        items = self._estimator.store.attachments.whole
        for item in items[self._read :]:
            if item.starts_with(NAMES):
                for name in filter(is_name, item.data.decode(errors="replace").split()[1:]):
                    self._names.setdefault(key_of(name), name)
        self._read = len(items)
        return self._names

    def admitted(self, factors: Factors, names: Iterable[str]) -> Factors:
        """Those that are not of a landmark too many. The team is told of the new `names`."""
        known, new, refused = self.names(), [], {}
        for name in sorted(set(names) - self._told):
            if (key := key_of(name)) not in known and len(known) >= MAX_LANDMARKS:
                refused[key] = TOO_MANY
            elif known.setdefault(key, name) != name:
                refused[key] = CLASH
            else:
                new.append(name)
        if new:
            self._told.update(new)
            self._attach(NAMES + "\n".join(new).encode())
        for key, rule in refused.items():
            screening.count(self._faults, rule, factors.dst == key)
        return factors[~np.isin(factors.dst, list(refused))] if refused else factors

    def placed(self, frame: int | None) -> Landmarks:
        """Those that are in this frame, in the order of their names."""
        estimator = self._estimator
        if (state := estimator.state) is None or (chain := state.graph.chains.get(FIXED)) is None:
            return Landmarks.none()
        constraints, inside = (
            state.graph.constraints,
            np.flatnonzero(state.frames(chain.row) == frame),
        )
        keys = make_keys(LANDMARKS, chain.index[inside]).tolist()
        names = [name_of(key, self.names()) for key in keys]
        order = np.argsort(names)
        rows = chain.row[inside[order]]
        whole = np.isin(constraints.kind, [Kind.TAG, Kind.POSE_PRIOR]) & (constraints.weight > 0)
        oriented, poses = np.isin(rows, constraints.dst[whole]), state.poses(rows)
        poses[~oriented, :3, :3] = np.eye(3)
        return Landmarks(sorted(names), poses, oriented, state.graph.calibration)
