"""What the adapters for front-ends share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_IDS, MAX_INDEX, NO_STAMP, make_keys
from cord_ros.factors.observations import Observations
from cord_ros.frontends.messages import Note
from cord_ros.support.arrays import Floats

End = tuple[int, int]  # robot and index


@dataclass(frozen=True)
class Topic:
    """A subscription that a live node needs. A name without a slash first is in its namespace."""

    name: str
    type: str
    reliable: bool = True
    depth: int = 1000
    other_type: str = ""  # that some builds of the front-end have instead


class Adapter(ABC):
    """One front-end on one robot. The first topic carries the robot's own trajectory."""

    topics: ClassVar[tuple[Topic, ...]]
    first_index: ClassVar[int] = 0
    heartbeat: ClassVar[str] = ""  # a topic on which the front-end expects the robot's id
    base = ""  # the frame of its keyframes, where it names one

    def __init__(self, robot: int, note: Note) -> None:
        self._robot, self._note = robot, note
        self._seen: set[Hashable] = set()
        self._stamps: dict[End, int] = {}

    @abstractmethod
    def convert(self, message_type: str, message: Any) -> Factors:
        """The factors that this message adds."""

    def observations(self, message_type: str, message: Any) -> list[Observations]:
        """Those that the message adds, once it has been converted."""
        return []

    def resume(self, stored: Factors) -> None:  # noqa: B027
        """The robot has restarted with these, which the front-end may since have refined."""

    def _start_over(self) -> None:
        """The front-end counts from the start again. The robot tells the runs apart by stamps."""
        self._seen.clear()
        self._stamps = {end: stamp for end, stamp in self._stamps.items() if end[0] != self._robot}

    def _is_new(self, *identity: Hashable) -> bool:
        new = identity not in self._seen
        self._seen.add(identity)
        return new

    def _factors(
        self,
        kinds: Sequence[int],
        ends: Sequence[tuple[End, End]],
        measurement: Floats,
        information: ArrayLike = 0.0,
    ) -> Factors:
        """Dated where the keyframes' stamps are known. Ends that cannot be keys are dropped."""
        fits = [all(0 <= r < MAX_IDS and 0 <= i <= MAX_INDEX for r, i in pair) for pair in ends]
        if not all(fits):
            self._note("front-end id out of range", fits.count(False))
        table = np.zeros((len(ends), 2, 3), np.int64)
        for row in np.flatnonzero(fits).tolist():
            table[row] = [(*end, self._stamps.get(end, NO_STAMP)) for end in ends[row]]
        (src, dst), (src_stamp, dst_stamp) = make_keys(*table.T[:2]), table.T[2]
        factors = Factors.of(kinds, src, dst, measurement, information, src_stamp, dst_stamp)
        return factors[np.array(fits, bool)]
