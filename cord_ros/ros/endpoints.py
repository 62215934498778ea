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
from rclpy.subscription import Subscription

from cord_ros.frontends.messages import Note, ignore

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


def publisher(node: Node, kind: Any, topic: str, qos: QoSProfile) -> Any:
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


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
        self._subscription = node.create_subscription(
            kind,
            topic,
            lambda _: None,
            qos,
            raw=raw,
            callback_group=_EventsOnly(),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False, **events or {}),
        )
        self.topic: str = self._subscription.topic_name

    def drain(self, note: Note = ignore) -> Iterator[Any]:
        """What has arrived, but no more than the queue holds, so that a flood cannot hold us."""
        subscription = self._subscription
        for _ in range(self.qos.depth):
            try:
                with subscription.handle:
                    taken = subscription.handle.take_message(self.kind, subscription.raw)
            except (RuntimeError, ValueError, MemoryError):
                self.taken += 1
                note("message undecodable", 1)
                continue
            if taken is None:
                return
            self.taken += 1
            yield taken[0]

    def latest(self) -> Any:
        """The newest message that has arrived, or None."""
        return [None, *self.drain()][-1]
