"""Lists the team's closures, and logs what users and front-ends say of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cord_ros.agent.estimator import Estimator
from cord_ros.agent.landmarks import LandmarkTable
from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.closure_list import ClosureIndex, ClosureList
from cord_ros.factors.keys import MAX_IDS
from cord_ros.factors.kinds import LISTED
from cord_ros.inputs.corrections import ROBOT_WORDS, Correction
from cord_ros.inputs.records import ends_in, names_in
from cord_ros.settings import Settings
from cord_ros.store.assembly import Resolver
from cord_ros.store.team_graph import by_robot, robot_in
from cord_ros.support.arrays import Ints, Records
from cord_ros.transport.logs import Logs


class Corrector:
    def __init__(
        self,
        log: tuple[int, int],
        logs: Logs,
        estimator: Estimator,
        landmark_table: LandmarkTable,
        settings: Settings,
    ) -> None:
        self._log, self._logs, self._estimator, self._settings = log, logs, estimator, settings
        self._names, self._held = landmark_table.names, estimator.store.corrections
        self._counted = -1, 0  # at a revision of the store

    def enact(self, correction: Correction, names: Ints) -> None:
        """`names` are the factors' hashes. The robot need not hold them yet."""
        for page in self._held.pages(correction, names.tolist()):
            self._logs.append(self._log, page)

    def correct(self, word: str, wanted: Sequence[str]) -> int:
        """Returns how many closures that was. Raises CordError, and does nothing, on a mistake."""
        if word in ROBOT_WORDS:
            return self._correct_robots(Correction[word.upper()], wanted)
        correction, (closures, names) = Correction.named(word), self._closures()
        if not wanted:
            raise CordError(f"name the closures to {word}")
        index = ClosureIndex(by_robot(closures.src), by_robot(closures.dst), names, self._names())
        chosen = np.unique(names[[row for name in wanted for row in index.rows(name)]])
        self.enact(correction, chosen)
        return len(chosen)

    def _correct_robots(self, correction: Correction, wanted: Sequence[str]) -> int:
        """The robots need not be running, nor even known here yet."""
        ids = [re.fullmatch(r"r?([0-9]{1,4})", name) for name in wanted]
        robots = np.array([int(found[1]) for found in ids if found], np.int64)
        if not 0 < len(robots) == len(wanted) or robots.max() >= MAX_IDS:
            raise CordError(f"name the robots to {correction.word} by their ids, such as 2")
        self.enact(correction, np.unique(robots))
        closures = self._closures()[0]
        ends = robot_in(np.stack([closures.src, closures.dst]))
        return int(np.isin(ends, robots).any(axis=0).sum())

    def follow(self, given: Records, replaced: Records) -> None:
        """A front-end has taken back the factors `replaced`, and given these, maybe again."""
        if not (len(replaced) or (len(given) and self._held.logs)):
            return
        withdrawn, names = self._held.under(Correction.WITHDRAW), names_in(given)
        self.enact(Correction.REINSTATE, np.intersect1d(names, withdrawn))
        self.enact(Correction.WITHDRAW, np.setdiff1d(names_in(replaced), [*names, *withdrawn]))
        if len(replaced):
            self._pass_on(given, replaced)

    def _pass_on(self, given: Records, replaced: Records) -> None:
        """A user's word is about two poses, so it passes to the closure that is refined."""
        names = names_in(given)
        for correction in (Correction.TRUST, Correction.REJECT):
            spoken = self._held.under(correction)
            old = replaced[np.isin(names_in(replaced), np.setdiff1d(spoken, names))]
            heirs = np.isin(ends_in(given), ends_in(old)) & ~np.isin(names, spoken)
            self.enact(correction, names[heirs])
            self.enact(Correction.RELEASE, names_in(old[np.isin(ends_in(old), ends_in(given))]))

    def _closures(self) -> tuple[Factors, Ints]:
        rows, resolver = self._estimator.store.rows(), Resolver(self._estimator.store)
        return resolver.factors(resolver.valid(rows[LISTED[rows["kind"]]]))

    def rejected(self) -> int:
        """How many of the closures held users have rejected. No review has those."""
        if self._held.logs and self._counted[0] != (revision := self._estimator.store.revision):
            self._counted = revision, int(self._estimator.store.barred(*self._closures()).sum())
        return self._counted[1]

    def listed(self) -> ClosureList:
        (closures, names), state = self._closures(), self._estimator.state
        verdict, together = self._estimator.verdicts.of(closures, names), np.zeros(len(names), bool)
        poses = np.full((2, len(names), 4, 4), np.nan)
        if state is not None:
            ends, placed = (
                a.reshape(2, -1) for a in state.graph.locate(np.append(closures.src, closures.dst))
            )
            closures = state.graph.calibration.applied(closures)
            poses[placed] = self._estimator.poses(ends[placed])
            together = placed.all(axis=0) & (state.frames(ends[0]) == state.frames(ends[1]))
        said = np.full(len(names), Correction.RELEASE)
        for correction in (Correction.TRUST, Correction.REJECT):
            said[np.isin(names, self._held.under(correction))] = correction
        closures = replace(closures, src=by_robot(closures.src), dst=by_robot(closures.dst))
        words = np.array([correction.word for correction in Correction])[said].tolist()
        known = self._names(), self._settings
        return ClosureList.of(closures, names, verdict, words, poses, together, *known)
