"""Long computations as generators, so that a tick can do a part of one.

Each yields the cost of what it has just done, in nominal microseconds. The costs come from the
sizes of the arrays and never from a clock, so a run is the same on any machine.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Generic, TypeVar

T = TypeVar("T")
Work = Generator[float, None, T]


class Job(Generic[T]):
    def __init__(self, work: Work[T]) -> None:
        self.result: T
        self.done = False
        self._work = work

    def advance(self, allowance: float) -> float:
        """Go on until the allowance is spent or the work is done. Returns what was spent."""
        spent = 0.0
        try:
            while spent < allowance:
                spent += next(self._work)
        except StopIteration as end:
            self.result, self.done = end.value, True
        return spent


def finish(work: Work[T]) -> T:
    job = Job(work)
    job.advance(float("inf"))
    return job.result
