"""Keyframes that are held back from the graph, until they have a place and are worth keeping."""

from __future__ import annotations

from cord_ros.laser.localising.fit import Fix
from cord_ros.laser.mapping.recorder import Recorder
from cord_ros.laser.mapping.submap import Submapper
from cord_ros.laser.matching.odometry import KeyScan
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING


class Backlog:
    """It is `adjoining` while odometry leads to its first keyframe from the graph's last."""

    def __init__(self, adjoining: bool = True) -> None:
        self.adjoining = adjoining
        self.keyframes: list[KeyScan] = []
        self.fixes: list[Fix | None] = []  # for each, if it fitted the map
        self.submapper = Submapper()

    def add(self, keyframe: KeyScan, fix: Fix | None) -> None:
        self.keyframes.append(keyframe)
        self.fixes.append(fix)
        self.submapper.append(keyframe)

    def trim(self) -> None:
        """Keep only enough for one submap."""
        kept = len(self.submapper)
        self.adjoining &= len(self.keyframes) <= kept
        del self.keyframes[:-kept], self.fixes[:-kept]

    def record(self, recorder: Recorder, frame: Pose | None, by_graph: Pose | None) -> None:
        """Two frames of scan odometry in the map: that of these keyframes, and that of the graph.

        If they differ, the step to the first is a guess that leads there. The first and the last
        fix become loop closures, which hold the keyframes in place.
        """
        first, *others = self.keyframes
        joined = first.joined and self.adjoining
        if frame and by_graph:
            moved = by_graph.then(first.pose).to(frame.then(first.pose))
            if not (joined := joined and not moved.exceeds(TUNING.keyframe)):
                recorder.pose = frame.to(by_graph.then(recorder.pose))
        fixes = [fix for fix in self.fixes if fix]
        for keyframe, fix in zip([first._replace(joined=joined), *others], self.fixes):
            recorder.add(keyframe)
            if fix and (fix is fixes[0] or fix is fixes[-1]):
                recorder.close_loop(fix.submap, fix.frame, fix.covariance)
            if recorder.submapper.due:
                recorder.seal()
