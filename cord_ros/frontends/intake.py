"""Everything that gives one robot factors, behind one door for live nodes and bags."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.frontends import messages, rtabmap
from cord_ros.frontends.adapter import Adapter, Topic
from cord_ros.frontends.pose_graph_tools import PoseGraphTools
from cord_ros.frontends.satellite import FIX, Satellite
from cord_ros.frontends.settings import FrontendSettings, parse_pose
from cord_ros.frontends.swarm_slam import SwarmSlam
from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import make_keys

ADAPTERS: dict[str, type[Adapter]] = {
    "pose_graph_tools": PoseGraphTools,
    "swarm_slam": SwarmSlam,
    "rtabmap": rtabmap.Rtabmap,
}
FRONTEND_OF = {topic.type: name for name, kind in ADAPTERS.items() for topic in kind.topics}
FRONTEND_OF[rtabmap.MAP_DATA] = "rtabmap"


def start_prior(key: int, pose: Floats) -> Factors:
    return Factors.of(Kind.POSE_PRIOR, key, key, pose, 0.0)


class Intake:
    def __init__(
        self, robot: int, settings: FrontendSettings, note: messages.Note = messages.ignore
    ) -> None:
        self._robot, self._settings, self._note = robot, settings, note
        self._adapters = {name: kind(robot, note) for name, kind in ADAPTERS.items()}
        self._satellite = Satellite(robot, settings.datum, note) if settings.datum else None

    @property
    def topics(self) -> list[Topic]:
        """What a live node subscribes to, beside `odom` and `factors`."""
        adapter = self._adapters.get(self._settings.frontend)
        topics = list(adapter.topics) if adapter else []
        if topics and self._settings.frontend_topic:
            topics[0] = replace(topics[0], name=self._settings.frontend_topic)
        if self._satellite:
            topics.append(Topic("fix", FIX, reliable=False))
        return topics

    def initial(self) -> Factors:
        """The prior of `start_pose`. It names a fixed index, so a restart only repeats it."""
        if not self._settings.start_pose:
            return Factors.empty()
        key = make_keys(self._robot, ADAPTERS.get(self._settings.frontend, Adapter).first_index)
        return start_prior(int(key), parse_pose("start_pose", self._settings.start_pose))

    def convert(self, message_type: str, message: Any) -> Factors:
        with np.errstate(all="ignore"):  # what is not finite is the agent's to count
            if message_type == messages.FACTOR_ARRAY:
                return messages.factors_from_message(message, self._note)
            if message_type == FIX:
                return self._satellite.convert(message) if self._satellite else Factors.empty()
            factors = self._adapters[FRONTEND_OF[message_type]].convert(message_type, message)
            return _closures_swapped(factors) if self._settings.invert_closures else factors


def _closures_swapped(factors: Factors) -> Factors:
    swap = factors.kind == Kind.CLOSURE
    return replace(
        factors,
        src=np.where(swap, factors.dst, factors.src),
        dst=np.where(swap, factors.src, factors.dst),
        src_stamp=np.where(swap, factors.dst_stamp, factors.src_stamp),
        dst_stamp=np.where(swap, factors.src_stamp, factors.dst_stamp),
    )
