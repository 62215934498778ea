"""Decides which keyframes go into the map, and so whether the graph or the localiser has the pose.

A robot *maps*, *searches* or *patrols*. In the last two it holds its keyframes back: until it knows
where they belong, or until they prove to show something new.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from cord_ros.laser.localising.fit import Fix, jumped
from cord_ros.laser.localising.localiser import Localiser
from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.atlas import Name
from cord_ros.laser.mapping.grid import Placed
from cord_ros.laser.mapping.layout import Layout
from cord_ros.laser.mapping.novelty import Novelty, is_new_stop, well_mapped
from cord_ros.laser.mapping.recorder import Recorder
from cord_ros.laser.mapping.submap import Submap, Submapper
from cord_ros.laser.mapping.tuning import MAP_TUNING
from cord_ros.laser.matching.odometry import Keyframe
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Pose, variances
from cord_ros.laser.tuning import SECOND, TUNING

HINT = variances(*LOCALISING.hint) / 4  # so that the search reaches two sigmas

OnFix = Callable[[int, Name, Pose], None]


class Mapper:
    """`on_fix` hears the stamp of each keyframe that it holds back, and its pose in a submap."""

    def __init__(
        self, robot: int, layout: Layout, recorder: Recorder, options: LaserOptions, on_fix: OnFix
    ) -> None:
        self.localiser = Localiser(layout)
        self.last: Keyframe | None = None
        self.keeps_all = options.keep_all_keyframes
        self.patrolling = self._localise_only = options.localise_only
        self._robot, self._layout, self._recorder, self._on_fix = robot, layout, recorder, on_fix
        self._hint = options.start_pose if layout.on_prior and recorder.index < 0 else None
        self._hinted = False  # the search began with a user's word
        self._held: list[tuple[Keyframe, Fix | None]] = []
        self._drafter = Submapper()  # of those
        self._novelty = Novelty()
        self._adjoining = True  # odometry leads to them from the graph's last keyframe
        self._scanned: Keyframe | None = None  # the last one that saw anything
        self._stamp = 0  # of the last scan

    def hint(self, pose: Pose, now: Pose) -> None:
        """The user says where the robot is, whose pose by scan odometry is `now`."""
        layout, recorder = self._layout, self._recorder
        layout.on_prior = layout.has_prior
        layout.refresh()
        self._hint = pose
        if self.last is not None and (layout.on_prior or recorder.index > 2):
            self._lose(pose.then(now.inverse()))

    def add(self, keyframe: Keyframe) -> bool:
        """Returns whether the robot seems to have been carried here."""
        localiser = self.localiser
        carried = bool(keyframe.joined and self._scanned and jumped(self._scanned, keyframe))
        keyframe = keyframe._replace(joined=keyframe.joined and not carried)
        if not keyframe.joined or len(keyframe.view.points) >= TUNING.least_points:
            self._scanned = keyframe
        if localiser.frame is not None or not keyframe.joined:
            self._layout.refresh()
            localiser.follow()
        if not keyframe.joined:
            self._after_break(keyframe)
        self.last = keyframe
        verdict = localiser.add(keyframe)
        if localiser.search or self.patrolling:
            self._hold(keyframe)
        else:
            self._map(keyframe, verdict)
        if verdict and verdict.contradicted:
            self._lose(localiser.frame)
        self._conclude_search()
        if self.patrolling and not localiser.search and self._drafter.due:
            self._review_held()
        return carried

    def wait(self, stamp: int, pose: Pose) -> None:
        """A scan that made no keyframe."""
        if search := self.localiser.search:
            search.advance(min(max(stamp - self._stamp, 0) / SECOND, 1.0))
            self._conclude_search()
        self._stamp = stamp
        if self.last is None or stamp - self.last.stamp < MAP_TUNING.standing:
            return
        (self._drafter if self._held else self._recorder.submapper).stand(pose.at)
        if stamp - self.last.stamp > TUNING.parked:
            self._seal()
            if self.patrolling and self._drafter.unsent and not self.localiser.search:
                self._review_held(pose.at)

    def finish(self) -> None:
        if search := self.localiser.search:
            self._layout.refresh()
            search.finish()
            self._conclude_search(last_chance=True)
        if self.patrolling and self._drafter.unsent:
            self._review_held()
        self._seal()

    def drafts(self) -> dict[Name, Placed]:
        """The newest keyframes, which no submap holds yet, if it is known where they lie."""
        drafts: dict[Name, Placed] = {}
        localiser, recorded = self.localiser, self._recorder.submapper
        if recorded.unsent:
            draft = recorded.draft()
            pose = self._layout.keyframe(draft.anchor)
            if pose is None and localiser.frame is not None:  # the graph has yet to join it
                pose = localiser.frame.then(recorded.pose_of(draft.anchor))
            drafts |= self._newest(draft, pose) if pose else {}
        doubtful = self._localise_only or (localiser.search and localiser.search.lost)
        if self._held and localiser.frame is not None and not doubtful:
            draft = self._drafter.draft()
            drafts |= self._newest(draft, localiser.frame.then(self._drafter.pose_of(draft.anchor)))
        return drafts

    def _newest(self, draft: Submap, pose: Pose) -> dict[Name, Placed]:
        return {Name(self._robot, -1, draft.anchor): (replace(draft, generation=2**32), pose)}

    def _graph_frame(self) -> Pose | None:
        """That of scan odometry in the map, by the graph's last keyframe."""
        pose = self._layout.keyframe(self._recorder.index) if self._recorder.index >= 0 else None
        return pose and pose.then(self._recorder.pose.inverse())

    def _after_break(self, keyframe: Keyframe) -> None:
        """Odometry does not say how the robot came to this keyframe."""
        layout, localiser, (hint, self._hint) = self._layout, self.localiser, (self._hint, None)
        search = localiser.search
        if hint and not layout.on_prior and self._recorder.index <= 2:
            self._hint = hint  # there is no map yet to be in, so it is a start pose
            return
        frame = localiser.frame or self._graph_frame()
        frame = search.hint if search else frame
        frame = hint.then(keyframe.pose.inverse()) if hint else frame
        self._lose(frame, keyframe)
        self._hinted = bool(hint) or (self._hinted and search is not None)
        if not layout.submaps and not self.patrolling:
            localiser.stop()

    def _lose(self, hint: Pose | None, keyframe: Keyframe | None = None) -> None:
        """What it holds is of the place before, and cannot be trusted to have been there."""
        self._seal()
        self._layout.refresh()
        if self.patrolling:
            self._adjoining &= not self._held
        else:
            for held, _ in self._held:
                self._recorder.add(held, mapped=False)
        self._held, self._drafter = [], Submapper()
        keyframe = keyframe or self.last
        assert keyframe is not None
        by_wheels = keyframe.wheels.then(keyframe.pose.inverse())
        self.localiser.usable = lambda name: True
        self.localiser.lose(hint, hint or self.localiser.frame or by_wheels)

    def _map(self, keyframe: Keyframe, verdict: Fix | None) -> None:
        recorder, localiser = self._recorder, self.localiser
        recorder.add(keyframe)
        if self._hint:
            recorder.place(self._hint, HINT)
            self._hint = None
        if localiser.frame and (not verdict or verdict.unmapped) and self._graph_frame():
            localiser.stop()  # it has left the map that it was found in
        if recorder.submapper.due and (submap := self._seal()):
            self._consider_patrol(submap)

    def _seal(self) -> Submap | None:
        submap, fix = self._recorder.seal(), self.localiser.fix
        if submap and fix and self.localiser.fresh and not self._held:
            self._tie(fix)
        return submap

    def _tie(self, fix: Fix) -> None:
        self._recorder.close_loop(fix.submap, fix.frame.then(self._recorder.pose), fix.covariance)

    def _hold(self, keyframe: Keyframe) -> None:
        localiser = self.localiser
        self._held.append((keyframe, localiser.fix if localiser.fresh else None))
        self._drafter.append(keyframe)
        if self.patrolling:
            self._adjoining &= len(self._held) <= len(self._drafter)
            del self._held[: -len(self._drafter)]
        if fix := localiser.fix:
            self._on_fix(keyframe.stamp, fix.submap, fix.frame.then(keyframe.pose))

    def _conclude_search(self, last_chance: bool = False) -> None:
        localiser, search = self.localiser, self.localiser.search
        if search is None or not self._held:
            return
        localiser.follow()
        fix = search.best if search.found or (last_chance and not search.lost) else None
        futile = search.unmapped or search.driven > LOCALISING.patience or last_chance
        if fix is None and (self._localise_only or not futile):
            return
        localiser.search = None
        if fix:
            self._held = [(keyframe, None) for keyframe, _ in self._held]
            self._held[-1] = self._held[-1][0], fix
            for keyframe, _ in self._held:
                self._on_fix(keyframe.stamp, fix.submap, fix.frame.then(keyframe.pose))
        elif search.refuted:
            localiser.stop()
            self._layout.on_prior = self._layout.on_prior and self._layout.in_graph_frame
            self._layout.refresh()
        if not (self.patrolling and fix):
            self._commit(fix is None and self._hinted)

    def _commit(self, by_hint: bool = False) -> None:
        """Put what it holds into the graph, where the localiser has it."""
        recorder, frame, before = self._recorder, self.localiser.frame, self._graph_frame()
        (first, _), fixes = self._held[0], [fix for _, fix in self._held if fix]
        joined = first.joined and self._adjoining
        if frame and before:
            joined &= (
                not before.then(first.pose).to(frame.then(first.pose)).exceeds(TUNING.keyframe)
            )
            recorder.pose = recorder.pose if joined else frame.to(before.then(recorder.pose))
        held, self._held = [(first._replace(joined=joined), self._held[0][1]), *self._held[1:]], []
        self._ignore_from(recorder.index + 1)
        for keyframe, fix in held:
            recorder.add(keyframe)
            if fix and (fix is fixes[0] or fix is fixes[-1]):
                self._tie(fix)
            if recorder.submapper.due:
                recorder.seal()
        if frame and not before and not fixes and by_hint:
            recorder.place(frame.then(recorder.pose), HINT)
        self._drafter, self._adjoining, self.patrolling = Submapper(), True, False

    def _ignore_from(self, index: int) -> None:
        """The robot's own submaps of these keyframes would only agree with themselves."""
        submaps = self._layout
        self.localiser.usable = lambda name: (
            name.robot != self._robot or submaps.submaps[name][0].last < index
        )

    def _consider_patrol(self, submap: Submap) -> None:
        layout, localiser = self._layout, self.localiser
        if self.keeps_all:
            return
        layout.refresh()
        if not (frame := localiser.frame or self._graph_frame()):
            return
        anchor = self._recorder.submapper.pose_of(submap.anchor)
        tracking, usable = localiser.frame is not None, localiser.usable
        self._ignore_from(submap.first)
        near = {n: p for n, p in layout.near(frame.then(anchor).at).items() if localiser.usable(n)}
        if well_mapped(near, frame.then(self._recorder.pose).at):
            localiser.start(frame)
            if localiser.fresh and localiser.frame:
                ((name, placed),) = self._newest(submap, localiser.frame.then(anchor)).items()
                self.patrolling = not self._novelty.is_news(near, name, placed)
        localiser.usable = (lambda name: True) if self.patrolling else usable
        if not (self.patrolling or tracking):
            localiser.stop()

    def _review_held(self, stop: complex | None = None) -> None:
        if self._localise_only:
            return
        draft, frame = self._drafter.seal(), self.localiser.frame
        assert frame is not None
        ((name, placed),) = self._newest(
            draft, frame.then(self._drafter.pose_of(draft.anchor))
        ).items()
        near = self._layout.near(placed[1].at)
        unknown_stop = stop is not None and is_new_stop(near, self._robot, frame.apply(stop))
        if self.keeps_all or unknown_stop or not near or self._novelty.is_news(near, name, placed):
            self._commit()
