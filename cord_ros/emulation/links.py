"""An emulated radio, for the simulator and for live nodes alike."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np

from cord_ros.errors import CordError
from cord_ros.settings import Validated, setting


@dataclass(frozen=True)
class LinkProfile(Validated):
    """Each direction of each link suffers these on its own. Lengths are means."""

    delay: int = setting(
        0, "Least delay in ticks, on top of the one a packet always takes", low=0, high=10**6
    )
    jitter: int = setting(0, "Further delay, uniform from 0 to this many ticks", low=0, high=10**6)
    loss: float = setting(0.0, "Chance that a datagram is lost", low=0.0, high=1.0)
    burst_chance: float = setting(
        0.0, "Chance a tick that a burst of total loss begins", low=0.0, high=1.0
    )
    burst_length: float = setting(5.0, "Ticks that a burst lasts", low=1.0, high=1e9)
    outage_chance: float = setting(0.0, "Chance a tick that an outage begins", low=0.0, high=1.0)
    outage_length: float = setting(200.0, "Ticks that an outage lasts", low=1.0, high=1e9)


def parse_delay(text: str) -> tuple[int, int]:
    """`D` or `LO:HI` as (delay, jitter)."""
    parts = text.split(":")
    if (
        len(parts) > 2
        or not all(p.isascii() and p.isdigit() for p in parts)
        or int(parts[0]) > int(parts[-1])
    ):
        raise CordError(
            f"delay must be D or LO:HI in whole ticks, with LO at most HI, not {text!r}"
        )
    return int(parts[0]), int(parts[-1]) - int(parts[0])


class Emulator:
    """One robot's outgoing links. What is sent in one tick shares a delay; loss is by datagram."""

    def __init__(self, profile: LinkProfile, seed: int, robot: int) -> None:
        self.profile = profile
        self.overrides: dict[int, LinkProfile] = {}  # by receiver
        self._random = np.random.default_rng([seed, robot])
        self._tick = 0
        self._order = count()
        self._in_flight: list[tuple[int, int, tuple[int, bytes]]] = []
        self._down_until: dict[int, int] = {}

    def carry(self, packets: Iterable[tuple[int, bytes]]) -> list[tuple[int, bytes]]:
        """Call once a tick with each datagram and its receiver. Returns what leaves the air now."""
        self._tick += 1
        self._start_gaps()
        delays: dict[int, int] = {}
        for packet in packets:
            receiver = packet[0]
            profile = self.overrides.get(receiver, self.profile)
            if receiver not in delays:
                delays[receiver] = profile.delay + int(self._random.integers(profile.jitter + 1))
            if (
                self._down_until.setdefault(receiver, 0) <= self._tick
                and self._random.random() >= profile.loss
            ):
                heapq.heappush(
                    self._in_flight, (self._tick + delays[receiver], next(self._order), packet)
                )
        due = []
        while self._in_flight and self._in_flight[0][0] <= self._tick:
            due.append(heapq.heappop(self._in_flight)[2])
        return due

    def _start_gaps(self) -> None:
        for receiver, until in self._down_until.items():
            p = self.overrides.get(receiver, self.profile)
            for chance, length in (
                (p.burst_chance, p.burst_length),
                (p.outage_chance, p.outage_length),
            ):
                if chance and until <= self._tick and self._random.random() < chance:
                    self._down_until[receiver] = self._tick + int(
                        self._random.geometric(1 / length)
                    )
