"""One robot's back-end, or a base station, as a ROS 2 node."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, cast

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import UInt32

from cord_ros.ros import qos
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node import parameters, services
from cord_ros.ros.node.backend import Backend
from cord_ros.ros.node.base import BaseStation
from cord_ros.ros.node.body import Body
from cord_ros.ros.node.displays import Displays, TeamDisplays
from cord_ros.ros.node.grid import GridOutput
from cord_ros.ros.node.health import Health
from cord_ros.ros.node.neighbours import RadioTopics
from cord_ros.ros.refusals import starting_ros

DISPLAY_PERIOD = 0.2  # seconds
STATUS_PERIOD = 0.5
FLUSH_PERIOD = 1.0


def _uptime() -> float:
    """Seconds. News also ages while a laptop sleeps, which Linux's monotonic clock leaves out."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class CordNode(Node):
    def __init__(self, **options: Any) -> None:
        with starting_ros():
            super().__init__("cord", **options)
        config = parameters.declare(self)
        self._ticks, self._ticked_at = 0, _uptime()
        station = BaseStation(config) if config.node.base else None
        self._backend = backend = station or Backend(config)
        self._body = body = None if station else Body(self, backend)
        self._neighbours = RadioTopics(self, config, backend.note)
        self._health = Health(self, backend, self._neighbours, body)
        services.offer(self, backend, self._health.failed)
        grid = [GridOutput(self, backend).tick] if station or backend.laser else []
        self._stages = (
            [*body.stages, *grid, self._step, *body.later_stages] if body else [*grid, self._step]
        )
        displays = (
            Displays(self, backend, body.inputs)
            if body
            else TeamDisplays(self, cast(BaseStation, station))
        )
        self._chores: dict[Callable[[], None], float] = {
            displays.update: DISPLAY_PERIOD,
            lambda: self._health.report(self._ticks): STATUS_PERIOD,
            backend.flush: FLUSH_PERIOD,
        }
        if body and backend.intake.adapter and (topic := backend.intake.adapter.heartbeat):
            heart = publisher(self, UInt32, topic, qos.stream(10))
            self._chores[lambda: heart.publish(UInt32(data=backend.robot))] = STATUS_PERIOD
        self._due = dict.fromkeys(self._chores, 0.0)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # goes on when a bag's clock stops
        self.create_timer(1 / config.agent.rate, self._tick, clock=steady)
        if 1 / config.agent.rate > DISPLAY_PERIOD:
            self.create_timer(DISPLAY_PERIOD, self._do_chores, clock=steady)
        origin = f", from the state in {config.node.state_directory}" if backend.restored else ""
        role = "base station" if station else "robot"
        self.get_logger().info(f"{role} {backend.robot} of team {config.node.team} runs{origin}")
        if backend.prior:
            robots = ", ".join(map(str, backend.prior.robots))
            self.get_logger().info(f"the prior map's robots have the ids {robots}")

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
        agent, before, self._ticked_at = self._backend.agent, self._ticked_at, _uptime()
        agent.note_delay(self._ticked_at - before - 1 / agent.settings.rate)
        for packet in self._neighbours.receive():
            agent.receive(packet)
        self._neighbours.send(agent.tick(), agent.known_robots)
        self._backend.keep_up()
        self._ticks += 1

    def close(self) -> None:
        """Raises CordError if the state could not be stored."""
        if self._body:
            self._body.tf.close()
        try:
            self._backend.close()
        finally:
            self.destroy_node()
