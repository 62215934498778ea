"""A robot's pose by its scans against the map, without the graph."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from cord_ros.laser.localising.fit import Fix, Stretch, Surroundings
from cord_ros.laser.localising.search import Search
from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.atlas import Name
from cord_ros.laser.mapping.layout import Layout
from cord_ros.laser.matching.odometry import Keyframe
from cord_ros.laser.plane import Pose


class Localiser:
    """It tracks the robot from keyframe to keyframe, or searches for it, or is idle."""

    def __init__(self, layout: Layout) -> None:
        self.frame: Pose | None = None  # that of scan odometry, in the map; None while idle
        self.fix: Fix | None = None  # the last that fitted
        self.fresh = False  # that is of the newest keyframe
        self.search: Search | None = None
        self.usable: Callable[[Name], bool] = lambda name: True  # the submaps to track by
        self._layout = layout
        self._window: deque[Keyframe] = deque(maxlen=LOCALISING.window)
        self._around: Surroundings | None = None
        self._basis: object = None  # of those: the layout's version
        self._age = 0  # and the keyframes since

    def add(self, keyframe: Keyframe) -> Fix | None:
        """Returns what the map says of the pose that it tracks, whether or not that fits."""
        if not keyframe.joined:
            self._window.clear()
        self._window.append(keyframe)
        self._age, self.fresh = self._age + 1, False
        if self.search:
            self.search.add(keyframe)
        return None if self.search or self.frame is None else self._track(self.frame)

    def start(self, frame: Pose) -> None:
        """Track from here, if the newest keyframes fit the map."""
        self._around = None
        self._track(frame)

    def stop(self) -> None:
        self.frame, self.fix, self.fresh, self.search = None, None, False, None

    def lose(self, hint: Pose | None, meanwhile: Pose) -> None:
        """Search, beginning with the next keyframe."""
        self.stop()
        self.frame, self.search, self._around = meanwhile, Search(self._layout, hint), None

    def follow(self) -> None:
        """Take up the search's best guess, and wherever the graph has since put the submap."""
        if search := self.search:
            self.fix = search.best
            self.frame = search.hint or self.frame
        if self.fix and (placed := self._layout.submaps.get(self.fix.submap)):
            self.frame = placed[1].then(self.fix.frame)

    def _track(self, frame: Pose) -> Fix | None:
        stretch, layout = Stretch(list(self._window)), self._layout
        if not self._around or self._basis != layout.version or self._age >= LOCALISING.window / 2:
            near = layout.near(frame.then(stretch.pose).at)
            usable = {name: placed for name, placed in near.items() if self.usable(name)}
            self._around = Surroundings.of(usable, stretch, frame)
            self._basis, self._age = layout.version, 0
        if self._around is None or self._around.base not in layout.submaps:
            return None
        origin = layout.submaps[self._around.base][1]
        fix = self._around.fit(stretch, origin.to(frame))
        if not (fix.contradicted or fix.unmapped):
            self.fix, self.fresh, self.frame = fix, fix.fits, origin.then(fix.frame)
        return fix
