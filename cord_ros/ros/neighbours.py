"""Packets to and from the other robots, through the link emulator."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from rclpy.node import Node

from cord_ros.frontends.messages import Note
from cord_ros.msg import PoseVelocityArray
from cord_ros.ros import qos
from cord_ros.ros.conversions import packet_from_message, packet_to_message
from cord_ros.ros.endpoints import Inbox, publisher
from cord_ros.ros.settings import Configuration
from cord_ros.sim.links import Emulator
from cord_ros.team.packet import Packet


class Neighbours:
    """Each robot has a topic of its own, so none receives what is meant for another."""

    def __init__(self, node: Node, config: Configuration, note: Note) -> None:
        self._node, self._settings, self._note = node, config.node, note
        self._emulator = Emulator(config.link, config.node.link_seed, config.node.robot)
        self._qos = qos.link(config.node)
        self.outboxes: dict[int, Any] = {}  # publishers by receiver
        events: dict[str, Callable[[Any], None]] = {}
        if config.node.link_deadline:
            events["deadline"] = self._deadline_missed
        if config.node.link_liveliness:
            events["liveliness"] = self._liveliness_changed
        topic = config.node.inbox(config.node.robot)
        self.inbox = Inbox(node, PoseVelocityArray, topic, self._qos, events=events)

    def receive(self) -> Iterator[Packet]:
        return map(packet_from_message, self.inbox.drain(self._note))

    def send(self, packets: list[Packet]) -> None:
        for receiver in {packet.receiver for packet in packets} - self.outboxes.keys():
            topic = self._settings.inbox(receiver)
            self.outboxes[receiver] = publisher(self._node, PoseVelocityArray, topic, self._qos)
        for packet in self._emulator.carry(packets):
            self.outboxes[packet.receiver].publish(packet_to_message(packet))

    def _deadline_missed(self, event: Any) -> None:
        self._note("link deadline missed", event.total_count_change)

    def _liveliness_changed(self, event: Any) -> None:
        if event.not_alive_count_change > 0:
            self._note("link liveliness lost", event.not_alive_count_change)
