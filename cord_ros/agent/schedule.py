"""When a robot decides anew, and when it takes its input for finished."""

from __future__ import annotations

from cord_ros.tuning import TUNING


class Schedule:
    """Work is rationed while input flows, so that a robot's load does not grow with its map."""

    def __init__(self, rate: float) -> None:
        self.now = 0
        self.complete = False  # the robot was told that it has had all its input
        self.covered = 0  # the revision of the holdings that the map accounts for
        self.postponed = 0  # closures
        self._postponed_at, self._work = 0, 0.0  # and all that the last decision has led to
        self._income = TUNING.duty * 1e6 / rate
        self._credit = TUNING.reserve
        self._pages = self._news_at = 0
        self._own_input: tuple[int, int] | None = None  # the ticks of its first and its last
        self._waited = 0

    def tick(self, pages: int) -> None:
        self.now += 1
        self._credit = min(self._credit + self._income, TUNING.reserve)
        if pages != self._pages:
            self._pages, self._news_at = pages, self.now

    def note_input(self) -> None:
        self._own_input = (self._own_input[0] if self._own_input else self.now, self.now)

    def spend(self, work: float) -> None:
        self._credit -= work
        self._work += work

    def cover(self, revision: int) -> None:
        self.covered = revision

    def insist(self) -> None:
        """On a new decision, whatever the news."""
        self.covered = -1

    def postpone(self, closures: int, revision: int) -> None:
        self.covered = revision
        self._postponed_at = self._postponed_at if self.postponed else self.now
        self.postponed += closures

    def due(self, revision: int) -> bool:
        """The dearer a decision is, the longer closures wait, so its share does not grow."""
        if revision != self.covered:
            return True
        earned = (self.now - self._postponed_at) * self._income * TUNING.idle_duty / TUNING.duty
        return self.postponed > 0 and (self.complete or earned > self._work)

    def may_decide(self, missing: int, expecting: bool) -> bool:
        """`missing` pages have been offered, and a teammate yet to be heard may be `expecting`."""
        many = expecting or 10 * missing > self._pages
        self._waited += 1
        if (missing or many) and self._waited <= TUNING.patience[many]:
            return False
        if self._credit <= 0 and self.now - self._news_at < TUNING.lull and not self.complete:
            return False
        self._waited, self._credit = 0, max(self._credit, 0.0)
        self.postponed, self._work = 0, 0.0
        return True

    @property
    def still(self) -> bool:
        """The longer input has flowed, the longer a pause must be to count as its end."""
        first, last = self._own_input or (0, 0)
        wait = min((last - first) // 4, TUNING.stillness)
        return self.complete or self.now - self._news_at >= wait
