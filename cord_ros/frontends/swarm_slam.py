"""Swarm-SLAM's front-end: absolute keyframe poses, and closures that may have failed."""

from __future__ import annotations

from typing import Any

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages
from cord_ros.frontends.adapter import Adapter, Topic
from cord_ros.frontends.mounts import frame_name
from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats

KEYFRAME = "cslam_common_interfaces/msg/KeyframeOdom"
OWN_CLOSURE = "cslam_common_interfaces/msg/IntraRobotLoopClosure"
SHARED_CLOSURE = "cslam_common_interfaces/msg/InterRobotLoopClosure"


class SwarmSlam(Adapter):
    topics = (
        Topic("cslam/keyframe_odom", KEYFRAME),
        Topic("cslam/intra_robot_loop_closure", OWN_CLOSURE),
        Topic("/cslam/inter_robot_loop_closure", SHARED_CLOSURE),
    )
    heartbeat = "cslam/heartbeat"  # its front-ends match only with robots whose own they hear
    _last: tuple[int, Floats] | None = None

    def convert(self, message_type: str, message: Any) -> Factors:
        if message_type == KEYFRAME:
            return self._step(message)
        if not message.success:
            return Factors.empty()
        if message_type == OWN_CLOSURE:
            src, dst = (self._robot, message.keyframe0_id), (self._robot, message.keyframe1_id)
        else:
            src = message.robot0_id, message.robot0_keyframe_id
            dst = message.robot1_id, message.robot1_keyframe_id
        measurement = messages.transforms_from([message.transform])
        return self._factors([Kind.CLOSURE], [(src, dst)], measurement)

    def _step(self, keyframe: Any) -> Factors:
        """Odometry from the last good keyframe, across any that were lost."""
        stamp, pose = messages.odometry_from_message(keyframe.odom)
        last, end = self._last, (self._robot, keyframe.id)
        if not np.isfinite(pose).all():
            self._note("keyframe not finite", 1)
            return Factors.empty()
        if last is not None and keyframe.id <= last[0]:
            if stamp <= self._stamps.get((self._robot, last[0]), stamp):
                if self._stamps.get(end, 0) != stamp:
                    self._note("keyframe id went back", 1)
                return Factors.empty()
            self._start_over()
            last = None
        self._last, self.base = (keyframe.id, pose), frame_name(keyframe.odom.child_frame_id)
        if stamp:
            self._stamps[end] = stamp
        if last is None:
            return Factors.empty()
        step = se3.between(last[1], pose)
        return self._factors([Kind.ODOMETRY], [((self._robot, last[0]), end)], step)
