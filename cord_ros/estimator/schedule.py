"""When a robot decides anew, and when it takes its input for finished."""

from __future__ import annotations

from cord_ros.estimator.tuning import TUNING


def stillness(flowed: int) -> int:
    """Ticks without input after which it counts as finished, if it had `flowed` for so many."""
    return min(flowed // 4, TUNING.stillness)


class Schedule:
    """Work is rationed while input flows, so that a robot's load does not grow with its map."""

    def __init__(self, rate: float) -> None:
        self.now = 0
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

    def may_decide(self, missing: int, expecting: bool) -> bool:
        """`missing` pages have been offered, and a teammate yet to be heard may be `expecting`."""
        many = expecting or 10 * missing > self._pages
        self._waited += 1
        if (missing or many) and self._waited <= TUNING.patience[many]:
            return False
        if self._credit <= 0 and self.now - self._news_at < TUNING.lull:
            return False
        self._waited, self._credit = 0, max(self._credit, 0.0)
        return True

    @property
    def still(self) -> bool:
        first, last = self._own_input or (0, 0)
        return self.now - self._news_at >= stillness(last - first)
