"""Packets to and from the other robots, through the link emulator."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Float32MultiArray

from cord_ros.emulation.links import Emulator
from cord_ros.emulation.reach import Reception
from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.frontends.messages import Note
from cord_ros.msg import PoseVelocityArray
from cord_ros.ros import qos
from cord_ros.ros.endpoints import Inbox, publisher
from cord_ros.ros.settings import Configuration
from cord_ros.transport.packet import EVERYONE, sender_of
from cord_ros.transport.radio import Datagram


class RadioTopics:
    """Each robot has a topic of its own, and all share one more for their hellos."""

    def __init__(self, node: Node, config: Configuration, note: Note) -> None:
        self._node, self._settings, self._note = node, config.node, note
        self._emulator = Emulator(config.link, config.node.link_seed, config.node.robot)
        self._qos = qos.link(config.node)
        self.outboxes: dict[int, Any] = {}  # publishers by receiver
        events: dict[str, Callable[[Any], None]] = {}
        if config.node.link_liveliness:
            events["liveliness"] = self._liveliness_changed
        topic = config.node.inbox(config.node.robot)
        self.inbox = Inbox(node, PoseVelocityArray, topic, self._qos, raw=True, events=events)
        topic = config.node.inbox(EVERYONE)
        self.hellos = Inbox(node, PoseVelocityArray, topic, self._qos, raw=True)
        self._heard_at = time.monotonic()
        self._reception = Reception(config.node.link_seed, config.node.robot)
        self._reach: Inbox | None = None
        if config.node.link_reach:
            self._reach = Inbox(node, Float32MultiArray, "reach", qos.stream(1))

    def receive(self) -> Iterator[bytes]:
        if self._reach and (chances := self._reach.latest()) is not None:
            self._reception.chances = chances.data
        deadline = self._settings.link_deadline
        for inbox in (self.hellos, self.inbox):
            datagrams = inbox.drain(self._note)
            yield from filter(self._hear, datagrams) if self._reach or deadline else datagrams
        # DDS's own event will not do: an idle team leaves the inbox empty, and a robot's own
        # hellos keep the shared topic busy.
        if deadline and (missed := int((time.monotonic() - self._heard_at) / deadline)):
            self._heard_at += missed * deadline
            self._note("link deadline missed", missed)

    def _hear(self, datagram: bytes) -> bool:
        """The receiver emulates the range, as one hello goes to robots at different distances."""
        sender = sender_of(datagram)
        if sender is None or sender == self._settings.robot or sender >= MAX_ROBOTS:
            return True  # for the robot to count
        if self._reach and not self._reception.hears(sender):
            return False
        self._heard_at = time.monotonic()
        return True

    def send(self, datagrams: list[Datagram], robots: Iterable[int]) -> None:
        """`robots` are those known of: DDS needs a while to connect a new publisher."""
        addressed = [(EVERYONE if to is None else to, datagram) for to, datagram in datagrams]
        for receiver in {EVERYONE, *robots, *(to for to, _ in addressed)} - self.outboxes.keys():
            topic = self._settings.inbox(receiver)
            self.outboxes[receiver] = publisher(self._node, PoseVelocityArray, topic, self._qos)
        for receiver, datagram in self._emulator.carry(addressed):
            self.outboxes[receiver].publish(datagram)

    def _liveliness_changed(self, event: Any) -> None:
        if event.not_alive_count_change > 0:
            self._note("link liveliness lost", event.not_alive_count_change)
