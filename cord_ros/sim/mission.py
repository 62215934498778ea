"""What a team's front-ends report, and when."""

from __future__ import annotations

from dataclasses import dataclass

from cord_ros.arrays import Floats
from cord_ros.graph.factors import Factors


@dataclass(frozen=True)
class Report:
    """Something that one robot's front-end hands to its back-end."""

    time: float  # seconds since the mission began
    robot: int
    factors: Factors | None = None
    odometry: tuple[int, Floats] | None = None  # stamp in nanoseconds, and pose in the odometry frame
