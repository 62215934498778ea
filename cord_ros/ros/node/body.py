"""What a robot's node has and a base station lacks: its inputs, its front-end and its TF."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node

from cord_ros.ros.node.backend import Backend
from cord_ros.ros.node.inputs import Inputs
from cord_ros.ros.node.laser import Matcher
from cord_ros.ros.node.shift import MapShift
from cord_ros.ros.node.transform import Broadcaster


class Body:
    def __init__(self, node: Node, backend: Backend) -> None:
        self._backend = backend
        self.inputs, self.tf = Inputs(node, backend), Broadcaster(node, backend.config.node)
        self.stages: list[Callable[[], None]] = [self.inputs.drain]  # before the agent's tick
        if backend.laser:
            self.stages.append(Matcher(node, backend).tick)
        self.later_stages = [self._correct, MapShift(node, backend).tick]
        self._corrected: tuple[object, ...] = (None,)

    def _correct(self) -> None:
        agent, laser = self._backend.agent, self._backend.laser
        version = (agent.starts, agent.revision, self.inputs.taken, laser and laser.tracked())
        if version == self._corrected:
            return
        correction = (laser or agent).correction()
        # While a front-end takes over the keyframes there is none, and the last one stands.
        if correction is not None or agent.starts != self._corrected[0]:
            self._corrected = version
            self.tf.update(correction, self.inputs.odom_frame)
