"""A robot's pose by its scans against the map, without the graph."""

from __future__ import annotations

from collections import deque

from cord_ros.laser.localising.fit import Fix, Stretch, Surroundings
from cord_ros.laser.localising.search import Search
from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.layout import Layout
from cord_ros.laser.matching.odometry import KeyScan
from cord_ros.laser.plane import Pose


class Localiser:
    """It tracks the robot from keyframe to keyframe, or searches for it, or is idle."""

    def __init__(self, layout: Layout) -> None:
        self.frame: Pose | None = None  # that of scan odometry, in the map; None while idle
        self.fix: Fix | None = None  # the last that it went by
        self.fresh = False  # that is of the newest keyframe
        self.search: Search | None = None
        self.ignore_from: int | None = None  # own keyframes, whose submaps would only echo them
        self._layout = layout
        self._window: deque[KeyScan] = deque(maxlen=LOCALISING.window)
        self._around: Surroundings | None = None
        self._basis: object = None  # of those
        self._age = 0  # in keyframes

    @property
    def sure(self) -> Fix | None:
        """A fix of the newest keyframe that is good enough for a loop closure."""
        return self.fix if self.fresh and self.fix and self.fix.fits else None

    def add(self, keyframe: KeyScan) -> Fix | None:
        """Returns what the map says of the pose that it tracks, whether or not that fits."""
        if not keyframe.joined:
            self._window.clear()
        self._window.append(keyframe)
        self._age, self.fresh = self._age + 1, False
        if self.search:
            self.search.add(keyframe)
        return None if self.search or self.frame is None else self._track(self.frame)

    def start(self, frame: Pose, ignore_from: int) -> Fix | None:
        """Track from here. Returns a fix if the newest keyframes fit the map."""
        self.ignore_from, self.fresh = ignore_from, False
        self._track(frame)
        return self.sure

    def stop(self) -> None:
        self.frame = self.fix = self.search = self.ignore_from = self._around = None
        self.fresh = False

    def lose(self, hint: Pose | None, meanwhile: Pose) -> None:
        """Search, beginning with the next keyframe."""
        self.stop()
        self.frame, self.search = meanwhile, Search(self._layout, hint)

    def adopt_best(self) -> None:
        if search := self.search:
            self.fix, self.frame = search.best, search.hint or self.frame
            self._hang()

    def follow(self) -> bool:
        """Move with the submap of the last fix. False if the map no longer has that."""
        self._layout.refresh()
        return self._hang()

    def _hang(self) -> bool:
        if self.fix and (placed := self._layout.submaps.get(self.fix.submap)):
            self.frame = placed[1].then(self.fix.frame)
        return not self.fix or self.fix.submap in self._layout.submaps

    def _track(self, frame: Pose) -> Fix | None:
        stretch, layout = Stretch(list(self._window)), self._layout
        basis = layout.version, self.ignore_from
        if not self._around or self._basis != basis or self._age >= LOCALISING.window / 2:
            near = layout.near(frame.then(stretch.pose).at, self.ignore_from)
            self._around, self._basis, self._age = Surroundings.of(near, stretch, frame), basis, 0
        if self._around is None or self._around.base not in layout.submaps:
            return None
        origin = layout.submaps[self._around.base][1]
        fix = self._around.fit(stretch, origin.to(frame))
        if not (fix.contradicted or fix.unmapped):
            self.fix, self.fresh, self.frame = fix, True, origin.then(fix.frame)
        return fix
