"""When a robot reviews and steps, and when it takes its input for finished."""

from __future__ import annotations

from cord_ros.tuning import TUNING


class Ration:
    """A share of the time, in nominal microseconds of work. Up to `reserve` can be saved."""

    def __init__(self, duty: float, rate: float, reserve: float) -> None:
        self.income, self.credit, self._reserve = duty * 1e6 / rate, reserve, reserve

    def tick(self, times: float) -> None:
        self.credit = min(self.credit + times * self.income, self._reserve)

    def spend(self, work: float) -> None:
        self.credit = max(self.credit - work, -self._reserve)


class Schedule:
    """Work is rationed while input flows, so that a robot's load does not grow with its map."""

    def __init__(self, rate: float) -> None:
        self.now = 0
        self.complete = False  # the robot was told that it has had all its input
        self.joining = False  # observations have yet to join some robots surely
        self.covered = 0  # the revision of the store that needs no further review
        self.postponed = 0  # constraints that have only been through the gate
        self.reviews = Ration(TUNING.duty, rate, TUNING.reserve)
        self.steps = Ration(TUNING.step_duty, rate, TUNING.reserve / 4)
        self._idle_income, self._mass_income = (
            duty * 1e6 / rate for duty in (TUNING.idle_duty, TUNING.mass_duty)
        )
        self._postponed_at = self._factorised_at = 0
        self._work = 0.0  # of the last review
        self._moved = False  # a postponed constraint did more than confirm the map
        self._pages = self._news_at = 0
        self._own_input: tuple[int, int] | None = None  # the ticks of its first and its last
        self._waited = 0
        self._observed_at = -TUNING.stillness  # the tick of the last batch of observations

    def tick(self, pages: int) -> None:
        self.now += 1
        self.reviews.tick(TUNING.joining if self.joining and self.observing else 1.0)
        self.steps.tick(1.0)
        if pages != self._pages:
            self._pages, self._news_at = pages, self.now

    @property
    def observing(self) -> bool:
        return self.now - self._observed_at < TUNING.stillness

    def note_observations(self) -> None:
        self._observed_at = self.now

    @property
    def takes_observations(self) -> bool:
        """Whether another batch is due. The larger the map, the dearer and the rarer they are."""
        return self.now - self._observed_at >= TUNING.batch and (
            self.steps.credit > 0 or self.still
        )

    def note_input(self) -> None:
        self._own_input = (self._own_input[0] if self._own_input else self.now, self.now)

    def spend_on_review(self, work: float) -> None:
        self.reviews.credit -= work
        self._work += work

    def insist(self) -> None:
        """On a new review, whatever the news."""
        self.covered = -1

    def postpone(self, constraints: int, revision: int, moved: bool) -> None:
        self._postponed_at = self._postponed_at if self.postponed else self.now
        self.covered, self.postponed = revision, self.postponed + constraints
        self._moved |= moved

    def due(self, revision: int) -> bool:
        """The dearer a review is, the longer constraints wait, so its share does not grow."""
        if revision != self.covered:
            return True
        earned = (self.now - self._postponed_at) * self._idle_income > self._work
        return self.postponed > 0 and (self.complete or earned or (self._moved and self.still))

    def may_review(self, missing: int, expecting: bool) -> bool:
        """`missing` pages have been offered, and a teammate yet to be heard may be `expecting`."""
        many = expecting or 10 * missing > self._pages
        self._waited += 1
        if (missing or many) and self._waited <= TUNING.patience[many]:
            return False
        return self.reviews.credit > 0 or self.now - self._news_at >= TUNING.lull or self.complete

    def begin_review(self, revision: int) -> None:
        self._waited, self.reviews.credit = 0, max(self.reviews.credit, 0.0)
        self.covered, self.postponed, self._moved, self._work = revision, 0, False, 0.0

    def affords_mass(self, effort: float) -> bool:
        """Whether a factorisation of so much work is due. If so, it counts as done."""
        if due := (self.now - self._factorised_at) * self._mass_income >= effort:
            self._factorised_at = self.now
            self.steps.credit += effort
        return due

    @property
    def still(self) -> bool:
        """The longer input has flowed, the longer a pause must be to count as its end."""
        first, last = self._own_input or (0, 0)
        wait = min((last - first) // 4, TUNING.stillness)
        return self.complete or self.now - self._news_at >= wait

    @property
    def slice(self) -> float:
        """The work of one tick. TF must not wait while input flows, or may flow again."""
        return TUNING.slice * (1 + self.complete) if self.still else TUNING.live_slice

    @property
    def paused(self) -> bool:
        """Whether input that is still has flowed for long enough to be likely to flow again."""
        first, last = self._own_input or (0, 0)
        return not self.complete and last - first > 4 * TUNING.stillness
