"""Everything that gives one robot odometry and factors, behind one door for live nodes and bags."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.observations import Observations
from cord_ros.frontends import messages, rtabmap
from cord_ros.frontends.adapter import Adapter, Topic
from cord_ros.frontends.mounts import Mounts, frame_name, on_base
from cord_ros.frontends.odometry_source import OdometrySource
from cord_ros.frontends.pose_graph_tools import KIMERA_GRAPH, PoseGraphTools
from cord_ros.frontends.satellite import FIX, Satellite
from cord_ros.frontends.sensors import Sensors
from cord_ros.frontends.settings import FrontendSettings, parse_pose
from cord_ros.frontends.swarm_slam import SwarmSlam
from cord_ros.inputs.screening import is_pose
from cord_ros.support.arrays import Floats

ADAPTERS: dict[str, type[Adapter]] = {
    "pose_graph_tools": PoseGraphTools,
    "swarm_slam": SwarmSlam,
    "rtabmap": rtabmap.Rtabmap,
}
FRONTEND_OF = {topic.type: name for name, kind in ADAPTERS.items() for topic in kind.topics}
FRONTEND_OF |= {rtabmap.MAP_DATA: "rtabmap", KIMERA_GRAPH: "pose_graph_tools"}
_WORLDS = ("earth", "world", "map", "odom")  # in a header, these name no sensor


def start_prior(key: int, pose: Floats) -> Factors:
    return Factors.of(Kind.POSE_PRIOR, key, key, pose, 0.0)


class FrontendInput:
    def __init__(
        self,
        robot: int,
        settings: FrontendSettings,
        note: messages.Note = messages.ignore,
        map_frame: str = "map",
    ) -> None:
        self._robot, self._settings, self._note = robot, settings, note
        self._adapters = {name: kind(robot, note) for name, kind in ADAPTERS.items()}
        self.adapter = self._adapters.get(settings.frontend)  # the one that is asked for
        self.mounts = mounts = Mounts(note)
        self.sensors = Sensors(robot, settings, mounts, note)
        self._map_frame, self._source = map_frame, OdometrySource(mounts, settings.tf_odometry)
        self._satellite = Satellite(robot, settings.datum, mounts, note) if settings.datum else None

    @property
    def odom_frame(self) -> str:
        return self._source.frame

    @property
    def topics(self) -> list[Topic]:
        """What a live node subscribes to, beside `odom` and `factors`."""
        topics = list(self.adapter.topics) if self.adapter else []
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

    def odometry(self, message_type: str, message: Any) -> list[tuple[int, Floats]]:
        """The stamps and poses in an Odometry or a TFMessage."""
        with np.errstate(all="ignore"):
            samples = self._source.read(message_type, message)
        for stamp, pose in samples:
            if self._satellite and is_pose(pose):
                self._satellite.antenna.follow(stamp, pose)
        return samples

    def lacks_mount(self, message_type: str, message: Any) -> bool:
        """Whether the message is of a sensor that /tf_static has yet to place on the base."""
        if message_type == messages.FACTOR_ARRAY:
            frame = self._sensor_of(message) or self._settings.closure_frame
        else:  # keyframes cannot wait, as they may be what names the base
            closures = self.adapter.topics[1:] if self.adapter else ()
            frame = self._settings.closure_frame * any(t.type == message_type for t in closures)
        return bool(frame) and self.mounts.between(self.mounts.base, frame_name(frame)) is None

    def convert(self, message_type: str, message: Any) -> Factors:
        with np.errstate(all="ignore"):  # what is not finite is the agent's to count
            if message_type == FIX:
                return self._satellite.convert(message) if self._satellite else Factors.empty()
            if message_type == messages.FACTOR_ARRAY:
                factors = messages.factors_from_message(message, self._note)
                return self._on_base(factors, self._sensor_of(message))
            adapter = self._adapters[FRONTEND_OF[message_type]]
            factors = adapter.convert(message_type, message)
            self.mounts.base = self.mounts.base or adapter.base
            invert = self._settings.invert_closures
            return self._on_base(_closures_swapped(factors) if invert else factors, "")

    def observations(self, message_type: str, message: Any) -> list[Observations]:
        """Those in a message that has been through `convert`."""
        if (frontend := FRONTEND_OF.get(message_type)) is None:
            return []
        with np.errstate(all="ignore"):
            return self._adapters[frontend].observations(message_type, message)

    def _sensor_of(self, message: Any) -> str:
        frame = frame_name(message.header.frame_id)
        is_world = frame.rpartition("/")[2] in _WORLDS or frame in (
            self._map_frame,
            self.odom_frame,
        )
        return "" if is_world else frame

    def _on_base(self, factors: Factors, sensor: str) -> Factors:
        """A message's own `sensor` holds for all its factors, and `closure_frame` for closures."""
        if sensor and not self.mounts.base and (factors.kind == Kind.ODOMETRY).any():
            self.mounts.base = sensor  # the keyframes are the sensor's, and must stay so
        rows = factors.kind != Kind.POSITION_PRIOR if sensor else factors.kind == Kind.CLOSURE
        frame = sensor or self._settings.closure_frame
        if not frame or not rows.any():
            return factors
        if not sensor and not self.mounts.base:
            self._note("closure_frame not used: no odometry names the base", 1)
        return on_base(factors, rows, self.mounts.of(frame, "factors"))


def _closures_swapped(factors: Factors) -> Factors:
    swap = factors.kind == Kind.CLOSURE
    return replace(
        factors,
        src=np.where(swap, factors.dst, factors.src),
        dst=np.where(swap, factors.src, factors.dst),
        src_stamp=np.where(swap, factors.dst_stamp, factors.src_stamp),
        dst_stamp=np.where(swap, factors.src_stamp, factors.dst_stamp),
    )
