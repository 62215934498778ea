"""Relocalisation: a robot looks for itself near a hint, and then in the whole map."""

from __future__ import annotations

import numpy as np

from cord_ros.laser.localising.correlation import candidates, likelihoods
from cord_ros.laser.localising.fit import Fix, Stretch, Surroundings
from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.grid import Grid
from cord_ros.laser.mapping.layout import Layout, arranged
from cord_ros.laser.matching.odometry import Keyframe
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.support.work import Job, Work, finish

_FIT = 15_000.0  # nominal microseconds, with its surroundings
_RETRY = LOCALISING.window // 2  # keyframes between two tries
_KEYFRAMES = round(TUNING.submap_length / TUNING.keyframe[0])  # that are matched as one


class Search:
    """`hint` is the frame of scan odometry in the map, roughly."""

    def __init__(self, layout: Layout, hint: Pose | None) -> None:
        self.hint, self.driven = hint, 0.0
        self.best: Fix | None = None  # that fits, though others may too
        self.found = False  # none does
        self.refuted = hint is None  # the map contradicts the hint
        self.unmapped = False  # the map knows too little of the place to say
        self._layout = layout
        self._keyframes: list[Keyframe] = []
        self._scores: Grid | None = None
        self._job: Job[None] | None = None
        self._count, self._searched = 0, -_RETRY  # keyframes: so far, and at the last full search
        self._credit = 0.0  # nominal microseconds

    def add(self, keyframe: Keyframe) -> None:
        self.driven += abs(keyframe.pose.at - (self._keyframes or [keyframe])[-1].pose.at)
        self._keyframes = [*self._keyframes[1 - _KEYFRAMES :], keyframe]
        self._count += 1
        early = self._count <= LOCALISING.window
        if self.hint is not None and (early or self._count % _RETRY == 0):
            self._try_hint(Stretch(self._keyframes), self.hint)

    def advance(self, seconds: float) -> None:
        """Search the whole map for a share of so much time."""
        wanted = self.refuted or self.driven > TUNING.submap_length / 2
        if (
            self._job is None
            and wanted
            and self._keyframes
            and self._count >= self._searched + _RETRY
        ):
            self._job, self._searched = Job(self._try_everywhere()), self._count
        if self._job is not None:
            self._credit = min(self._credit, 0.0) + 1e6 * LOCALISING.time_share * seconds
            self._credit -= self._job.advance(self._credit)
            self._job = None if self._job.done else self._job

    def finish(self) -> None:
        """No more keyframes are to come."""
        if self._keyframes and not self.found:
            finish(self._try_everywhere())

    def _try_hint(self, stretch: Stretch, hint: Pose) -> None:
        near = self._layout.near(hint.then(stretch.pose).at)
        around, fixes = Surroundings.of(near, stretch, hint), []
        if around is not None:
            hint = near[around.base][1].to(hint)
            frames = finish(candidates(finish(likelihoods(around.placed)), stretch, hint))
            fixes = [around.fit(stretch, frame) for frame in [hint, *frames]]
        best = max(fixes, key=lambda fix: fix.score, default=None)
        self.unmapped = not fixes or (fixes[0].unmapped and not any(fix.fits for fix in fixes))
        self.refuted = best is not None and best.contradicted and not self.unmapped
        if best is not None and not (best.contradicted or best.unmapped):
            rivals = self._rivals(best, fixes, stretch)
            self.found = best.fits and not rivals and best.corner >= TUNING.least_corner
            # Along a corridor they all fit, and the hint knows more than any of them.
            self.best = fixes[0] if fixes[0] in rivals else best
        elif not self.refuted:
            self.best = None

    def _try_everywhere(self) -> Work[None]:
        stretch, layout = Stretch(self._keyframes), self._layout
        if not layout.submaps:
            return
        self._scores = self._scores or (yield from likelihoods(arranged(layout.submaps)))
        fixes = []
        for frame in (yield from candidates(self._scores, stretch, None)):
            near = layout.near(frame.then(stretch.pose).at)
            if around := Surroundings.of(near, stretch, frame):
                fixes.append(around.fit(stretch, near[around.base][1].to(frame)))
            yield _FIT
        fixes = [fix for fix in fixes if fix.submap in layout.submaps]
        best = max(fixes, key=lambda fix: fix.score, default=None)
        if self.found or best is None or not best.fits:
            return
        # One room can look like another that the map lacks, and two in a row hardly do.
        places = np.array([keyframe.pose.at for keyframe in stretch.keyframes])
        far = np.abs(np.diff(places)).sum() > TUNING.submap_length / 2
        sure = far and best.corner >= TUNING.least_corner and best.matches >= TUNING.least_matches
        self.found = bool(sure) and not self._rivals(best, fixes, stretch)
        if self.found or self.refuted:
            self.best = best

    def _rivals(self, best: Fix, fixes: list[Fix], stretch: Stretch) -> list[Fix]:
        def place(fix: Fix) -> Pose:
            return self._layout.submaps[fix.submap][1].then(fix.frame).then(stretch.pose)

        return [
            fix
            for fix in fixes
            if fix.score >= LOCALISING.rival * best.score
            and place(best).to(place(fix)).exceeds(TUNING.keyframe)
        ]
