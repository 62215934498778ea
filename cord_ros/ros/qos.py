"""The quality of service of each kind of topic."""

from __future__ import annotations

from rclpy.duration import Duration
from rclpy.qos import (
    DurabilityPolicy,
    LivelinessPolicy,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)

from cord_ros.ros.settings import NodeSettings

INPUT_DEPTH = 4000  # messages that can wait while a long tick runs


def stream(depth: int, reliable: bool = True) -> QoSProfile:
    policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    return QoSProfile(depth=depth, reliability=policy)


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def clash(offered: QoSProfile, requested: QoSProfile) -> str:
    """Why DDS will not connect these two, or nothing."""
    reasons = qos_check_compatible(offered, requested)[1].split(";")
    return "; ".join(text.removeprefix("ERROR: ") for text in reasons if text.startswith("ERROR"))


def link(settings: NodeSettings) -> QoSProfile:
    profile = stream(settings.link_depth, settings.link_reliability == "reliable")
    profile.lifespan = Duration(seconds=settings.link_lifespan)  # ROS takes zero for no limit
    profile.deadline = Duration(seconds=settings.link_deadline)
    profile.liveliness = LivelinessPolicy.AUTOMATIC
    profile.liveliness_lease_duration = Duration(seconds=settings.link_liveliness)
    return profile
