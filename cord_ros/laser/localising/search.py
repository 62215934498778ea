"""Relocalisation: a robot looks for itself near a hint, and then in the whole map."""

from __future__ import annotations

import numpy as np

from cord_ros.laser.localising.correlation import candidates, likelihoods
from cord_ros.laser.localising.fit import Fix, Stretch, Surroundings
from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.grid import Grid
from cord_ros.laser.mapping.layout import Layout, arranged
from cord_ros.laser.matching.odometry import KeyScan
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.support.work import SUBMAP_MATCH, Job, Work, finish

_RETRY = LOCALISING.window // 2  # keyframes between two tries
_DOOR_FRAME = 5  # wall points: the least that tells one part of a corridor from another
_KEYFRAMES = round(TUNING.submap_length / TUNING.keyframe[0])  # that are matched as one


class Search:
    """`hint` is the frame of scan odometry in the map, roughly."""

    def __init__(self, layout: Layout, hint: Pose | None) -> None:
        self.hint, self.driven = hint, 0.0
        self.found = False  # `best` fits, and nothing else does
        self.refuted = hint is None  # the map contradicts the hint
        self.unmapped = hint is not None  # the map has known too little of the place to say
        self._near: Fix | None = None  # the best by the hint
        self._far: Fix | None = None  # and in the whole map
        self._layout = layout
        self._keyframes: list[KeyScan] = []
        self._scores: Grid | None = None
        self._drawn: object = None  # the layout's version
        self._job: Job[None] | None = None
        self._count, self._next = 0, 1  # keyframes: so far, and by the next search of it all
        self._credit = 0.0  # nominal microseconds

    @property
    def best(self) -> Fix | None:
        return self._far if self._far and (self.found or self.lost) else self._near

    @property
    def lost(self) -> bool:
        """Nothing speaks for the hint."""
        backed = self.unmapped or (self._near is not None and self._near.fits)
        return self.refuted or not backed

    def add(self, keyframe: KeyScan) -> None:
        self.driven += abs(keyframe.pose.at - (self._keyframes or [keyframe])[-1].pose.at)
        self._keyframes = [*self._keyframes[1 - _KEYFRAMES :], keyframe]
        self._count += 1
        early = self._count <= LOCALISING.window
        if self.hint is not None and (early or self._count % _RETRY == 0):
            self._try_hint(Stretch(self._keyframes), self.hint)

    def advance(self, seconds: float) -> None:
        """Search the whole map for a share of so much time."""
        wanted = self.lost or self.driven > TUNING.submap_length / 2
        if wanted and self._job is None and self._count >= self._next:
            self._job, self._next = Job(self._try_everywhere()), self._count + _RETRY
        if self._job is not None:
            self._credit = min(self._credit, 0.0) + 1e6 * LOCALISING.time_share * seconds
            self._credit -= self._job.advance(self._credit)
            self._job = None if self._job.done else self._job

    def finish(self) -> None:
        """No more keyframes are to come."""
        if self._keyframes and not self.found:
            self._layout.refresh()
            finish(self._try_everywhere())

    def _try_hint(self, stretch: Stretch, hint: Pose) -> None:
        near = self._layout.near(hint.then(stretch.pose).at)
        around, fixes = Surroundings.of(near, stretch, hint), []
        if around is not None:
            hint = near[around.base][1].to(hint)
            frames = finish(candidates(finish(likelihoods(around.placed)), stretch, hint))
            fixes = [around.fit(stretch, frame) for frame in [hint, *frames]]
        known = [fix for fix in fixes if not fix.unmapped]
        best = max(known, key=lambda fix: fix.score, default=None)
        self.unmapped &= not any(fix.fits for fix in known) and (not fixes or fixes[0].unmapped)
        self.refuted = best is not None and best.contradicted and not self.unmapped
        self._near = None
        if best is not None and not best.contradicted:
            sure = best.fits and best.corner >= TUNING.least_corner
            self.found = sure and not self._rivals(best, fixes, stretch)
            # Along a bare corridor they all fit, and the hint knows more than any of them.
            as_good = not self.found and fixes[0].score > best.score - _DOOR_FRAME
            self._near = fixes[0] if as_good else best
            self._far = None if self.found else self._far

    def _try_everywhere(self) -> Work[None]:
        stretch, layout = Stretch(self._keyframes), self._layout
        if not layout.submaps:
            return
        if self._scores is None or self._drawn != layout.version:
            self._drawn = layout.version
            self._scores = yield from likelihoods(arranged(layout.submaps))
        fixes = []
        for frame in (yield from candidates(self._scores, stretch, None)):
            near = layout.near(frame.then(stretch.pose).at)
            if around := Surroundings.of(near, stretch, frame):
                fixes.append(around.fit(stretch, near[around.base][1].to(frame)))
            yield 2 * SUBMAP_MATCH
        fixes = [fix for fix in fixes if fix.submap in layout.submaps]
        best = max(fixes, key=lambda fix: fix.score, default=None)
        if self.found or best is None or not best.fits:
            return
        # One room can look like another that the map lacks, and two in a row hardly do.
        places = np.array([keyframe.pose.at for keyframe in stretch.keyframes])
        far = np.abs(np.diff(places)).sum() > TUNING.submap_length / 2
        sure = far and best.corner >= TUNING.least_corner and best.matches >= TUNING.least_matches
        self.found = bool(sure) and not self._rivals(best, fixes, stretch)
        self._far = best

    def _rivals(self, best: Fix, fixes: list[Fix], stretch: Stretch) -> list[Fix]:
        def place(fix: Fix) -> Pose:
            return self._layout.submaps[fix.submap][1].then(fix.frame).then(stretch.pose)

        return [
            fix
            for fix in fixes
            if fix.score >= LOCALISING.rival * best.score
            and place(best).to(place(fix)).exceeds(TUNING.keyframe)
        ]
