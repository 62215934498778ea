"""The topics that give a robot ranges, sightings and tags, alike from a live node and a bag."""

from __future__ import annotations

from typing import Any

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.observations import Observations
from cord_ros.frontends import messages, observed
from cord_ros.frontends.adapter import Topic
from cord_ros.frontends.mounts import TF, Mounts, frame_name
from cord_ros.frontends.observed import LANDMARKS, RANGES, SIGHTINGS, Targets
from cord_ros.frontends.rtabmap import DETECTIONS, detected
from cord_ros.frontends.settings import FrontendSettings, parse_targets

RANGE = "sensor_msgs/msg/Range"
TYPES = (RANGES, SIGHTINGS, LANDMARKS, RANGE, DETECTIONS)


class Sensors:
    def __init__(
        self, robot: int, settings: FrontendSettings, mounts: Mounts, note: messages.Note
    ) -> None:
        self._robot, self._settings, self._mounts, self._note = robot, settings, mounts, note
        self._targets = parse_targets(settings.range_topics)
        self._families = tuple(settings.tag_frames.replace(",", " ").split())

    @property
    def topics(self) -> list[Topic]:
        """Those that parameters ask for. cord_ros's own are always heard."""
        topics = [Topic(name, RANGE, reliable=False) for name in self._targets]
        topics += [Topic("/tf", TF, reliable=False)] * bool(self._families)
        name = self._settings.detection_topic
        return topics + [Topic(name, DETECTIONS, reliable=False)] * bool(name)

    def antenna(self) -> Observations | None:
        """That of `antenna_frame`, once TF has it."""
        frame, mounts = self._antenna_frame(), self._mounts
        if frame and (mount := mounts.between(mounts.base, frame)) is not None:
            return Observations(Factors.empty(), {}, mount[:3, 3])
        return None

    def _antenna_frame(self) -> str:
        """It may lack the prefix that the base has, so that one parameter serves a team."""
        frame, prefix = (
            frame_name(self._settings.antenna_frame),
            self._mounts.base.rpartition("/")[0],
        )
        return f"{prefix}/{frame}" if f"{prefix}/{frame}" in self._mounts.frames else frame

    def lacks_mount(self, message_type: str, message: Any) -> bool:
        frame = "" if message_type in (TF, LANDMARKS) else frame_name(message.header.frame_id)
        return bool(frame) and self._mounts.between(self._mounts.base, frame) is None

    def convert(self, message_type: str, message: Any, topic: str) -> list[Observations]:
        """`topic` ends with the name that `range_topics` has for it."""
        robot, note = self._robot, self._note
        with np.errstate(all="ignore"):  # what is not finite is the agent's to count
            if message_type == TF:
                return [seen for row in message.transforms if (seen := self._tag(row))]
            if message_type == LANDMARKS:
                return [observed.priors_from(message, note)]
            if message_type == DETECTIONS:
                return [detected(row, robot, self._mount(row), note) for row in message.landmarks]
            if message_type == RANGE:
                return self._range(message, topic)
            read = observed.from_ranges if message_type == RANGES else observed.from_sightings
            return [read(message, robot, self._mount(message), note)]

    def _mount(self, message: Any) -> np.ndarray:
        return self._mounts.of(message.header.frame_id, "ranges or sightings")

    def _range(self, message: Any, topic: str) -> list[Observations]:
        # As REP 117 has it, a reading outside the limits is none. UWB drivers may state none.
        low, high = message.min_range, message.max_range
        if high > low and (message.range < low or message.range > high):
            self._note("range outside its sensor's limits", 1)
            return []
        ends = Targets(self._robot, messages.nanoseconds(message.header.stamp), self._note)
        ends.add(self._targets[max((n for n in self._targets if names(n, topic)), key=len)])
        frame = self._antenna_frame() or message.header.frame_id
        antenna = self._mounts.of(frame, "ranges or sightings")[:3, 3]
        return [
            observed.ranged(ends, antenna, [message.range], [getattr(message, "variance", 0.0)])
        ]

    def _tag(self, row: Any) -> Observations | None:
        name, camera = frame_name(row.child_frame_id).rpartition("/")[2], row.header.frame_id
        mounts, camera = self._mounts, frame_name(camera)
        if not (name.startswith(self._families) and mounts.base):
            return None
        if (mount := mounts.between(mounts.base, camera)) is None:
            if camera.rpartition("/")[0] == mounts.base.rpartition("/")[0]:  # else a teammate's
                mounts.complain(f"tags in {camera} not used: TF does not fix it to {mounts.base}")
            return None
        ends = Targets(self._robot, messages.nanoseconds(row.header.stamp), self._note)
        ends.add(name)
        pose, unknown = messages.transforms_from([row.transform]), np.zeros((1, 6, 6))
        return observed.sighted(ends, mount, pose, unknown, np.array([True]), self._note)


def names(name: str, topic: str) -> bool:
    """Whether a parameter's name for a topic, which may lack the namespace, means this one."""
    return topic == name or (not name.startswith("/") and topic.endswith(f"/{name}"))
