"""Status messages in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from cord_ros.interface.views import LinkState

STALE = 5.0  # seconds without a status after which a robot is shown as lost
NO_FRAME = -2  # as the `frame_robot` of a status: it is a base station's


def state_of(status: Any) -> str:
    if status.paused:
        return "paused"
    if not status.poses:
        return "no poses"
    return "converged" if status.converged else "solving"


def about_closures(kept: int, rejected: int) -> list[str]:
    if rejected <= kept:
        return []
    return [
        f"{rejected} of {kept + rejected} closures are rejected. Unless they are false, check "
        "their direction, their frame (closure_frame), their covariances and the odometry's sigmas"
    ]


def age_text(seconds: float | None) -> str:
    if seconds is None:
        return "age unknown"
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit} old"
    return f"{seconds:.0f} s old"


def link_text(link: Any) -> str:
    if not math.isfinite(link.age):
        return "never heard"
    state = {s.value: s.name.lower().replace("_", "-") for s in LinkState}.get(link.state, "?")
    return f"{state}, heard {link.age:.1f} s ago, {link.loss:.0%} lost"


def team_text(statuses: Mapping[str, Any], ages: Mapping[str, float]) -> str:
    """Robots by frame group, and then base stations. Both mappings are by topic."""
    bases = sorted(topic for topic in statuses if statuses[topic].frame_robot == NO_FRAME)
    groups: dict[int, list[str]] = {}
    for topic in sorted(statuses.keys() - bases, key=lambda topic: (statuses[topic].robot, topic)):
        groups.setdefault(statuses[topic].frame, []).append(topic)
    lines = []
    for topics in groups.values():
        owner = statuses[topics[0]].frame_robot
        title = "frame of the priors" if owner < 0 else f"frame of robot {owner}"
        lines.append(title + " (tentative)" * any(statuses[t].tentative for t in topics))
        for topic in topics:
            lines += _robot_lines(topic, statuses[topic], ages[topic])
    for topic in bases:
        lines += ["base station", *_robot_lines(topic, statuses[topic], ages[topic], "id")]
    # The words come from the network, and must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _robot_lines(topic: str, status: Any, age: float, noun: str = "robot") -> list[str]:
    state = state_of(status) if age < STALE else f"no status for {age:.0f} s"
    return [
        f"  {noun} {status.robot} ({topic.rpartition('/')[0] or '/'}): {state}, "
        f"{status.poses} poses, closures {status.kept} kept, {status.rejected} rejected, "
        f"{status.waiting} waiting",
        *(f"    link to {link.robot}: {link_text(link)}" for link in status.links),
        *(
            f"    {'' if text.startswith('note: ') else 'waiting: '}{text}"
            for text in status.waiting_for
        ),
        *(f"    ERROR: {text}" for text in status.errors),
        *(f"    fault: {rule} ({n})" for rule, n in zip(status.faults, status.fault_counts)),
    ]
