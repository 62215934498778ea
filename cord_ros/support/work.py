"""Long computations as generators, so that a tick can do a part of one.

Each yields the cost of what it has just done, in nominal microseconds. The costs come from the
sizes of the arrays and never from a clock, so a run is the same on any machine. All the rates are
here: other modules say only what kind of pass they have made, and over how many rows.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Generic, TypeVar

T = TypeVar("T")
Work = Generator[float, None, T]

BLOCK_PRODUCT, BLOCK_PASS = 0.03, 0.06  # in a factorisation: of two 6 x 6 blocks, and over one
SUBMAP_MATCH, SUBMAP_OVERLAY = 8000.0, 2500.0  # with a search for the pose, and at a known one


def painting(cells: float) -> float:
    """One operation on each cell of a grid or a mask."""
    return 200 + 0.04 * cells


def indexing(rows: float) -> float:
    """Sorting, looking up or copying rows."""
    return 200 + 0.3 * rows


def algebra(rows: float) -> float:
    """A few products of poses or 6 x 6 blocks for each row."""
    return 300 + 1.0 * rows


def judging(rows: float) -> float:
    """Covariances carried and factorised for each row."""
    return 500 + 5.0 * rows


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
