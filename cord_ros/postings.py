"""What the estimator and the exchange hand each other. Neither imports the other."""

from __future__ import annotations

import zlib
from typing import NamedTuple, Protocol

from cord_ros.settings import Settings
from cord_ros.views import LinkState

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


class Posting(NamedTuple):
    """Poses or summaries for one teammate. Those with a higher serial replace them."""

    robot: int
    serial: int
    parts: list[Part]
    summaries: list[tuple[int, bytes]]  # the last two, each with its serial


class Presence(NamedTuple):
    """What a robot tells all in reach of itself."""

    lineage: int = 0  # changes when its indices start to name other poses
    digest: int = 0  # of the graph that its map is of
    session: int = 0  # of that and the verdicts: robots with the same one can step together
    shared_for: int = 0  # ticks since its frame was first shared with another robot
    paused: bool = False
    setup: bytes = b""
    datum: int = 0  # a hash, if it has one


class Peer(Protocol):
    robot: int
    epoch: int | None  # None until it is heard
    state: LinkState
    presence: Presence

    @property
    def ready(self) -> bool:
        """Whether the link can take another step's poses."""
