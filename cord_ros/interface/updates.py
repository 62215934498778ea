"""What the estimator and the exchange hand each other. Neither imports the other."""

from __future__ import annotations

import zlib
from typing import NamedTuple, Protocol

from cord_ros.interface.views import LinkState
from cord_ros.settings import Settings

POSES_A_PART = 23
SETUP = ("metric", "weights", "robust", "preset", "outline_poses")  # must be alike in a team


def fingerprint(value: object) -> int:
    return zlib.crc32(repr(value).encode()) % 0xFFFF + 1


def setup_of(settings: Settings) -> bytes:
    """A byte of hash for each."""
    return bytes(fingerprint(getattr(settings, name)) % 251 for name in SETUP)


class Part(NamedTuple):
    """Boundary poses at one step: a datagram's share, in the fields of PoseVelocityArray."""

    step: int = 0
    number: int = 0
    total: int = 0
    frame: int = 0
    grid: bytes = b""
    indices: bytes = b""
    positions: bytes = b""
    rotations: bytes = b""
    velocities: bytes = b""


class PoseUpdate(NamedTuple):
    """Poses, or else a document, for one teammate. A later one replaces it, even if empty."""

    robot: int
    serial: int
    parts: list[Part]
    document: bytes = b""


class Presence(NamedTuple):
    """What a robot tells all in reach of itself."""

    log: int = 0  # the serial of its newest, by which factors name its trajectory
    digest: int = 0  # of the graph that it last reviewed
    verdicts: int = 0  # a hash of those of that review
    founder: int = 0  # one more than the robot that founded its frame
    established: bool = False  # it has shared that frame for a while
    alone: bool = False  # it moves every pose itself, and sends none
    paused: bool = False
    setup: bytes = b""
    datum: int = 0  # a hash, if it has one


class Peer(Protocol):
    robot: int
    epoch: int | None  # None until it is heard
    state: LinkState
    presence: Presence

    @property
    def round_trip(self) -> int:
        """Ticks; 0 until measured."""

    @property
    def clear(self) -> bool:
        """Whether most datagrams get through, both ways."""

    @property
    def ready(self) -> bool:
        """Whether the link can take another step's poses."""

    @property
    def delivered(self) -> int:
        """The serial of the last poses that were posted, if they have all arrived. Else 0."""
