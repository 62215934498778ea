"""What a user can set of the laser front-end."""

from __future__ import annotations

from dataclasses import dataclass

from cord_ros.laser.plane import Pose


@dataclass(frozen=True)
class LaserOptions:
    scan_delay: float | None = None  # seconds that scans are stamped late; None to estimate it
    scan_order: str = "auto"  # of the beams in time: or "forward", or "reversed"
    localise_only: bool = False
    start_pose: Pose | None = None  # in the map, as a hint
    keep_all_keyframes: bool = False


DEFAULTS = LaserOptions()
