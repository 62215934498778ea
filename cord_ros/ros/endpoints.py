"""Publishers and subscriptions that cost the executor nothing.

rclpy's executor rebuilds its wait set in Python for every message, over every subscription and QoS
event. So subscriptions here are emptied by their owner, and hints.py watches for QoS mistakes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from cord_ros.frontends.messages import Note, ignore
from cord_ros.ros.conversions import type_name

try:
    from rclpy.event_handler import (
        PublisherEventCallbacks,
        SubscriptionEventCallbacks,
        UnsupportedEventTypeError,
    )
except ImportError:  # Humble
    from rclpy.qos_event import (
        PublisherEventCallbacks,
        SubscriptionEventCallbacks,
        UnsupportedEventTypeError,
    )

MAX_MESSAGE_BYTES = 64 * 10**6


def publisher(node: Node, kind: Any, topic: str, qos: QoSProfile) -> Any:
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


def topics_of(node: Node, kind: Any) -> list[str]:
    """The topics in the ROS graph that carry this message class."""
    return [name for name, kinds in node.get_topic_names_and_types() if type_name(kind) in kinds]


class _EventsOnly(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription)


class Inbox:
    """A subscription whose messages wait in DDS until they are taken."""

    def __init__(
        self,
        node: Node,
        kind: Any,
        topic: str,
        qos: QoSProfile,
        *,
        raw: bool = False,
        events: dict[str, Callable[[Any], None]] | None = None,
    ) -> None:
        self.kind, self.qos, self.taken = kind, qos, 0
        self._node, self._raw = node, raw

        def subscribe(**callbacks: Callable[[Any], None]) -> Any:
            wanted = SubscriptionEventCallbacks(use_default_callbacks=False, **callbacks)
            return node.create_subscription(
                kind,
                topic,
                lambda _: None,
                qos,
                callback_group=_EventsOnly(),
                event_callbacks=wanted,
            )

        try:
            self._subscription = subscribe(**events or {})
        except UnsupportedEventTypeError:  # as with rmw_zenoh
            node.get_logger().warning(f"this middleware has no {', '.join(events or ())} events")
            self._subscription = subscribe()
        self.topic: str = self._subscription.topic_name

    def drain(self, note: Note = ignore) -> Iterator[Any]:
        """What has arrived, but no more than the queue holds, so that a flood cannot hold us."""
        handle = self._subscription.handle
        for _ in range(self.qos.depth):
            with handle:
                taken = handle.take_message(self.kind, True)  # as bytes, to look before decoding
            if taken is None:
                return
            self.taken += 1
            if len(taken[0]) > MAX_MESSAGE_BYTES:
                note("message too large", 1)
                continue
            try:
                message = taken[0] if self._raw else deserialize_message(taken[0], self.kind)
            except (RuntimeError, ValueError, MemoryError):
                note("message undecodable", 1)
            else:
                yield message

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def latest(self) -> Any:
        """The newest message that has arrived, or None."""
        return [None, *self.drain()][-1]
