"""One robot's back-end as a ROS 2 node."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from cord_ros.ros import parameters, services
from cord_ros.ros.backend import Backend
from cord_ros.ros.displays import Displays
from cord_ros.ros.health import Health
from cord_ros.ros.inputs import Inputs
from cord_ros.ros.neighbours import Neighbours
from cord_ros.ros.transform import Broadcaster

DISPLAY_PERIOD = 0.2  # seconds
STATUS_PERIOD = 0.5
FLUSH_PERIOD = 1.0


class CordNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("cord", **options)
        config = parameters.declare(self)
        self._ticks = 0
        self._backend = backend = Backend(config)
        self._inputs = Inputs(self, backend)
        self._neighbours = Neighbours(self, config, backend.note)
        self._health = Health(self, backend, self._inputs, self._neighbours)
        self._broadcaster = Broadcaster(self, config.node)
        services.offer(self, backend, self._health.failed)
        self._every(1 / config.agent.rate, self._inputs.drain, self._step, self._correct)
        self._every(DISPLAY_PERIOD, Displays(self, backend).update)
        self._every(STATUS_PERIOD, lambda: self._health.report(self._ticks))
        self._every(FLUSH_PERIOD, backend.flush)
        origin = f", from the state in {config.node.state_directory}" if backend.restored else ""
        self.get_logger().info(f"robot {backend.robot} of team {config.node.team} runs{origin}")

    def _every(self, period: float, *stages: Callable[[], None]) -> None:
        def run() -> None:
            for stage in stages:
                try:
                    stage()
                except Exception as error:
                    self._health.failed(error)

        # A steady clock goes on when a bag's clock stops.
        self.create_timer(period, run, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _step(self) -> None:
        agent = self._backend.agent
        for packet in self._neighbours.receive():
            agent.receive(packet)
        self._neighbours.send(agent.tick())
        self._ticks += 1

    def _correct(self) -> None:
        self._broadcaster.update(self._backend.agent.correction(), self._inputs.odom_frame)

    def close(self) -> None:
        """Raises CordError if the state could not be stored."""
        self._broadcaster.close()
        try:
            self._backend.close()
        finally:
            self.destroy_node()
