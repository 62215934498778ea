"""Why a node hears nothing, as far as the ROS graph can tell."""

from __future__ import annotations

from collections.abc import Iterable

from rclpy.node import Node

from cord_ros.ros import qos
from cord_ros.ros.conversions import type_name
from cord_ros.ros.endpoints import Inbox, topics_of
from cord_ros.ros.inputs import Inputs
from cord_ros.ros.neighbours import Neighbours
from cord_ros.ros.settings import NodeSettings
from cord_ros.views import LinkStatus

_CLOCK_GAP = 5.0  # seconds between odometry's stamps and the node's clock that break TF lookups


def mismatches(node: Node, inbox: Inbox) -> list[str]:
    """The publishers on a topic that DDS will never connect to us."""
    found = []
    for other in node.get_publishers_info_by_topic(inbox.topic):
        who = f"{other.node_namespace.rstrip('/')}/{other.node_name}"
        if other.topic_type != type_name(inbox.kind):
            found.append(
                f"{inbox.topic}: {who} publishes {other.topic_type}, not {type_name(inbox.kind)}"
            )
        elif reason := qos.clash(other.qos_profile, inbox.qos):
            found.append(f"{inbox.topic}: {who} has incompatible QoS: {reason}")
    return found


def _silence(node: Node, inbox: Inbox, inputs: Inputs) -> str:
    if node.count_publishers(inbox.topic):
        advice = ""
        if inbox is inputs.points:
            advice = " (large clouds are lost unless reliable_sensors is true)"
        return f"{inbox.topic} has a publisher, but no message has come{advice}"
    others = [
        name
        for name in topics_of(node, inbox.kind)
        if node.count_publishers(name)
        # What a node like this one listens to is another robot's.
        and all(s.node_name != node.get_name() for s in node.get_subscriptions_info_by_topic(name))
    ]
    if others:
        return f"nothing publishes {inbox.topic}: remap it to {' or '.join(others[:3])}?"
    return f"nothing publishes {inbox.topic}: is its source running, on this ROS_DOMAIN_ID?"


def about_inputs(node: Node, inputs: Inputs, settings: NodeSettings) -> list[str]:
    # A front-end needs only one of `odom` and `factors`, so either may stay silent.
    expected = inputs.asked_for + ([] if inputs.taken else [inputs.odom, inputs.factors])
    hints = [_silence(node, inbox, inputs) for inbox in expected if not inbox.taken]
    if not settings.tf_rate:
        return hints
    if node.get_parameter("use_sim_time").value and not node.get_clock().now().nanoseconds:
        hints.append("use_sim_time is set, but nothing has come on /clock: TF has no time")
    elif abs(inputs.odom_age) > _CLOCK_GAP:
        hints.append(
            f"the stamps on {inputs.odom.topic} are far from this node's clock, so TF lookups "
            "will fail: for a bag or a simulator, set use_sim_time"
        )
    if (settings.odom_frame or inputs.odom_frame) == settings.map_frame:
        hints.append(
            f"{inputs.odom.topic} is in the frame {settings.map_frame}, so there is no TF: "
            "choose another map_frame"
        )
    return hints


def about_links(neighbours: Neighbours, links: Iterable[LinkStatus]) -> list[str]:
    outboxes = ((link.robot, neighbours.outboxes.get(link.robot)) for link in links)
    return [
        f"robot {robot} is not listening on {outbox.topic_name}: it is off or out of range, "
        "or has another ROS_DOMAIN_ID, team or link QoS"
        for robot, outbox in outboxes
        if outbox is not None and not outbox.get_subscription_count()
    ]
