"""Decides which keyframes go into the map, and so whether the graph or the localiser has the pose.

A robot maps, searches or patrols. In the last two it holds its keyframes back: until it knows
where they belong, or until they prove to show something new.
"""

from __future__ import annotations

from collections.abc import Callable

from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.laser.localising.backlog import Backlog
from cord_ros.laser.localising.fit import Fix, jumped
from cord_ros.laser.localising.localiser import Localiser
from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.atlas import Name
from cord_ros.laser.mapping.grid import Placed
from cord_ros.laser.mapping.layout import Layout
from cord_ros.laser.mapping.novelty import Novelty, is_new_stop, well_mapped
from cord_ros.laser.mapping.recorder import Recorder
from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.mapping.tuning import MAP_TUNING
from cord_ros.laser.matching.odometry import KeyScan
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Pose, variances
from cord_ros.laser.tuning import SECOND, TUNING

HINT = variances(*LOCALISING.hint) / 4  # so that the search reaches two sigmas

OnFix = Callable[[int, Name, Pose], None]


class Mapper:
    """`on_fix` hears the stamp of each keyframe that it holds back, and its pose in a submap."""

    def __init__(
        self, layout: Layout, recorder: Recorder, options: LaserOptions, on_fix: OnFix
    ) -> None:
        self.localiser = Localiser(layout)
        self.last: KeyScan | None = None
        self.keeps_all = options.keep_all_keyframes
        self.patrolling = self.localise_only = options.localise_only
        self._layout, self._recorder, self._on_fix = layout, recorder, on_fix
        self._backlog, self._novelty = Backlog(), Novelty()
        starting = recorder.index < 0 or options.localise_only
        self._hint = options.start_pose if layout.on_prior and starting else None
        self._hinted = False  # the search began with a user's word
        self._travelled = recorder.index >= 0  # it has been anywhere but at its start
        self._scanned: KeyScan | None = None  # the last one that saw anything
        self._stamp = 0  # of the last scan

    def hint(self, pose: Pose, now: Pose) -> None:
        """The user's word on a robot whose pose by scan odometry is `now`. Restart that too."""
        self._layout.on_prior, self._hint = self._layout.has_prior, pose
        if self.last and not self._sets_frame:
            self._lose(pose.then(now.inverse()), self.last)

    def add(self, keyframe: KeyScan) -> bool:
        """Returns whether the robot seems to have been carried here."""
        localiser, before = self.localiser, self._scanned
        # Nobody lifts a robot that is driving, whereas slopes and hedges do change its view.
        halted = before is not None and keyframe.joined and keyframe.stood >= before.stamp
        carried = bool(halted and before and jumped(before, keyframe))
        keyframe = self.last = keyframe._replace(joined=keyframe.joined and not carried)
        self._travelled |= abs(keyframe.pose.at) > TUNING.keyframe[0]
        if not keyframe.joined or len(keyframe.view.points) >= TUNING.least_points:
            self._scanned = keyframe
        if localiser.frame and not localiser.follow():
            self._lose(None, keyframe)  # a merge was undone, or a teammate has begun anew
        if not keyframe.joined:
            self._after_break(keyframe)
        verdict = localiser.add(keyframe)
        if localiser.search or self.patrolling:
            self._hold(keyframe)
        else:
            self._map(keyframe, verdict)
        # A robot that maps may well leave the map. One that does not has more likely been moved.
        astray = self.localise_only and not localiser.search and not localiser.fresh
        if astray or (verdict and verdict.contradicted):
            self._lose(localiser.frame, keyframe)
        self._search(keyframe.stamp)
        if self._backlog.submapper.due:
            self._review_backlog()
        return carried

    def wait(self, stamp: int, pose: Pose) -> None:
        """A scan that made no keyframe."""
        self._search(stamp)
        if self.last is None or stamp - self.last.stamp < MAP_TUNING.standing:
            return
        (self._backlog if self._backlog.keyframes else self._recorder).submapper.stand(pose.at)
        if stamp - self.last.stamp > TUNING.parked:
            self._seal()
            self._review_backlog(pose.at)

    def finish(self) -> None:
        if self.localiser.search:
            self.localiser.search.finish()
            self._conclude_search(last_chance=True)
        self._review_backlog()
        self._seal()

    def drafts(self) -> dict[Name, Placed]:
        """The newest keyframes, which no submap holds yet, if it is known where they lie."""
        localiser, frames = self.localiser, {}
        trusted = None if localiser.search and localiser.search.lost else localiser.frame
        if self._recorder.submapper.unsent:
            frames[self._recorder.submapper] = self._graph_frame() or trusted
        if self._backlog.keyframes and not self.localise_only:
            frames[self._backlog.submapper] = trusted
        drafts = ((cutter, cutter.draft(), frame) for cutter, frame in frames.items() if frame)
        return dict(
            self._layout.newest(draft, frame.then(cutter.pose_of(draft.anchor)))
            for cutter, draft, frame in drafts
        )

    @property
    def _sets_frame(self) -> bool:
        """There is no map yet for a hint to be in, so it serves as a start pose."""
        return not (self._layout.on_prior or self._travelled)

    def _graph_frame(self) -> Pose | None:
        """That of scan odometry in the map, by the graph's last keyframe."""
        pose = self._layout.keyframe(self._recorder.index) if self._recorder.index >= 0 else None
        return pose and pose.then(self._recorder.pose.inverse())

    def _map(self, keyframe: KeyScan, verdict: Fix | None) -> None:
        recorder, localiser = self._recorder, self.localiser
        recorder.add(keyframe)
        if self._hint:
            recorder.place(self._hint, HINT)
            self._hint = None
        if localiser.frame and (not verdict or verdict.unmapped) and self._graph_frame():
            localiser.stop()  # it has left the map that it was found in
        if recorder.submapper.due and (submap := self._seal()) and not self.keeps_all:
            self._consider_patrol(submap)

    def _seal(self) -> Submap | None:
        submap, fix = self._recorder.seal(), self.localiser.sure
        if submap and fix and not self._backlog.keyframes:
            self._recorder.close_loop(fix.submap, fix.frame, fix.covariance)
        return submap

    def _hold(self, keyframe: KeyScan) -> None:
        self._backlog.add(keyframe, self.localiser.sure)
        if self.patrolling:
            self._backlog.trim()
        if fix := self.localiser.fix:
            self._on_fix(keyframe.stamp, fix.submap, fix.frame.then(keyframe.pose))

    def _record_backlog(self) -> None:
        self.localiser.ignore_from = self._recorder.index + 1
        self._backlog.record(self._recorder, self.localiser.frame, self._graph_frame())
        self._backlog, self.patrolling = Backlog(), False

    def _after_break(self, keyframe: KeyScan) -> None:
        """Odometry does not say how the robot came to this keyframe."""
        if self._hint and self._sets_frame:
            return
        localiser, search, hint = self.localiser, self.localiser.search, self._hint
        self._layout.refresh()
        if hint:
            frame: Pose | None = hint.then(keyframe.pose.inverse())
        else:
            frame = search.hint if search else localiser.frame or self._graph_frame()
        self._lose(frame, keyframe)
        self._hint, self._hinted = None, bool(hint or (search and self._hinted))
        if not (self._layout.submaps or self.patrolling):
            localiser.stop()

    def _lose(self, hint: Pose | None, keyframe: KeyScan) -> None:
        """Begin a search. What it holds has no sure place, so no submap may have that."""
        self._seal()
        self._layout.refresh()
        backlog = self._backlog
        for held in () if self.patrolling else backlog.keyframes:
            self._recorder.add(held, mapped=False)
        self._backlog = Backlog(backlog.adjoining and not backlog.keyframes)
        self._hinted, by_wheels = False, keyframe.wheels.then(keyframe.pose.inverse())
        self.localiser.lose(hint, hint or self.localiser.frame or by_wheels)

    def _search(self, stamp: int) -> None:
        seconds, self._stamp = (stamp - self._stamp) / SECOND, stamp
        if self.localiser.search:
            self.localiser.search.advance(min(max(seconds, 0.0), 1.0))
            self._conclude_search()

    def _conclude_search(self, last_chance: bool = False) -> None:
        localiser, search, backlog = self.localiser, self.localiser.search, self._backlog
        if search is None or not backlog.keyframes:
            return
        localiser.adopt_best()
        fix = search.best if search.found or (last_chance and not search.lost) else None
        exploring = search.unmapped and not self._hinted  # a user may have missed the map
        futile = exploring or search.driven > LOCALISING.patience or last_chance
        if fix is None and (self.localise_only or not futile):
            return
        localiser.search = None
        if fix:
            backlog.fixes[-1] = fix
            for keyframe in backlog.keyframes:
                self._on_fix(keyframe.stamp, fix.submap, fix.frame.then(keyframe.pose))
        elif search.refuted:  # it goes on in the frame that its graph has
            localiser.stop()
            self._layout.on_prior &= self._layout.in_graph_frame
            self._layout.refresh()
        if not (self.patrolling and fix):
            unplaced = not (fix or self._graph_frame())
            self._record_backlog()
            if unplaced and self._hinted and localiser.frame:
                self._recorder.place(localiser.frame.then(self._recorder.pose), HINT)

    def _consider_patrol(self, submap: Submap) -> None:
        """Begin one, if the submap that was just sealed has added nothing."""
        layout, localiser, recorder = self._layout, self.localiser, self._recorder
        layout.refresh()
        if not (frame := localiser.frame or self._graph_frame()):
            return
        anchor, tracking = recorder.submapper.pose_of(submap.anchor), localiser.frame is not None
        near = layout.near(frame.then(anchor).at, submap.first)
        # Teammates' passes do not count, as a merge with them may yet be taken back.
        own = {n: p for n, p in near.items() if n.robot == recorder.robot or n.robot >= MAX_ROBOTS}
        if not well_mapped(own, frame.then(recorder.pose).at):
            return
        if localiser.start(frame, submap.first) and localiser.frame:
            newest = layout.newest(submap, localiser.frame.then(anchor))
            self.patrolling = not self._novelty.is_news(near, *newest)
        if self.patrolling:
            localiser.ignore_from = None
        elif not tracking:
            localiser.stop()

    def _review_backlog(self, stop: complex | None = None) -> None:
        """End a patrol, if its last stretch has something to add."""
        cutter, frame = self._backlog.submapper, self.localiser.frame
        if self.localise_only or self.localiser.search or not (frame and cutter.unsent):
            return
        draft = cutter.seal()
        name, placed = self._layout.newest(draft, frame.then(cutter.pose_of(draft.anchor)))
        near = self._layout.near(placed[1].at)
        new_stop = stop is not None and is_new_stop(near, name.robot, frame.apply(stop))
        if self.keeps_all or new_stop or not near or self._novelty.is_news(near, name, placed):
            self._record_backlog()
