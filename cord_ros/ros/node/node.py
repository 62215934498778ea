"""One robot's back-end as a ROS 2 node."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import UInt32

from cord_ros.ros import qos
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node import parameters, services
from cord_ros.ros.node.backend import Backend
from cord_ros.ros.node.displays import Displays
from cord_ros.ros.node.health import Health
from cord_ros.ros.node.inputs import Inputs
from cord_ros.ros.node.laser import LaserOutputs
from cord_ros.ros.node.neighbours import Neighbours
from cord_ros.ros.node.transform import Broadcaster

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
        self._broadcaster = Broadcaster(self, config.node)
        self._health = Health(self, backend, self._inputs, self._neighbours, self._broadcaster)
        services.offer(self, backend, self._health.failed)
        laser = [LaserOutputs(self, backend).tick] if backend.laser else []
        self._stages = [self._inputs.drain, *laser, self._step, self._correct]
        self._corrected: tuple[object, ...] = (None,)
        self._chores: dict[Callable[[], None], float] = {
            Displays(self, backend).update: DISPLAY_PERIOD,
            lambda: self._health.report(self._ticks): STATUS_PERIOD,
            backend.flush: FLUSH_PERIOD,
        }
        if backend.intake.adapter and (topic := backend.intake.adapter.heartbeat):
            heart = publisher(self, UInt32, topic, qos.stream(10))
            self._chores[lambda: heart.publish(UInt32(data=backend.robot))] = STATUS_PERIOD
        self._due = dict.fromkeys(self._chores, 0.0)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # goes on when a bag's clock stops
        self.create_timer(1 / config.agent.rate, self._tick, clock=steady)
        if 1 / config.agent.rate > DISPLAY_PERIOD:
            self.create_timer(DISPLAY_PERIOD, self._do_chores, clock=steady)
        origin = f", from the state in {config.node.state_directory}" if backend.restored else ""
        self.get_logger().info(f"robot {backend.robot} of team {config.node.team} runs{origin}")

    def _tick(self) -> None:
        for stage in self._stages:
            self._guarded(stage)
        self._do_chores()  # timers of their own would double the cost of an idle node

    def _do_chores(self) -> None:
        now = time.monotonic()
        for chore, period in self._chores.items():
            if now >= self._due[chore]:
                self._due[chore] = max(self._due[chore], now - period / 2) + period
                self._guarded(chore)

    def _guarded(self, stage: Callable[[], None]) -> None:
        try:
            stage()
        except Exception as error:
            self._health.failed(error)

    def _step(self) -> None:
        agent = self._backend.agent
        for packet in self._neighbours.receive():
            agent.receive(packet)
        self._neighbours.send(agent.tick(), agent.known_robots)
        self._ticks += 1

    def _correct(self) -> None:
        agent = self._backend.agent
        version = (agent, agent.revision, self._inputs.taken)
        if version == self._corrected:
            return
        correction = agent.correction()
        # While a front-end takes over the keyframes there is none, and the last one stands.
        if correction is not None or agent is not self._corrected[0]:
            self._corrected = version
            self._broadcaster.update(correction, self._inputs.odom_frame)

    def close(self) -> None:
        """Raises CordError if the state could not be stored."""
        self._broadcaster.close()
        try:
            self._backend.close()
        finally:
            self.destroy_node()
