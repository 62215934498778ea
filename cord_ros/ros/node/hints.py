"""Why a node hears nothing, as far as the ROS graph can tell."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from cord_ros.interface.views import LinkStatus
from cord_ros.ros import qos
from cord_ros.ros.conversions import type_name
from cord_ros.ros.endpoints import Inbox, topics_of
from cord_ros.ros.node.inputs import Inputs
from cord_ros.ros.node.neighbours import RadioTopics
from cord_ros.ros.settings import NodeSettings

_CLOCK_GAP = 5.0  # seconds between odometry's stamps and the node's clock that break TF lookups
_STOPPED = 5.0  # seconds without a message from a sensor that has spoken
_ROBOT_TOPIC = re.compile(r"/(r|robot)_?[0-9]+/")  # most likely a teammate's, if its node is down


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


def _suggestion(node: Node, inbox: Inbox, needed: bool = False) -> str:
    """Names the topics of its type that another program writes, and that are no robot's."""

    def ours(endpoints: list[Any]) -> list[bool]:
        return [endpoint.node_name == node.get_name() for endpoint in endpoints]

    others = [
        name
        for name in topics_of(node, inbox.kind)
        if not all(ours(node.get_publishers_info_by_topic(name)))
        and (not _ROBOT_TOPIC.match(name) or name.startswith(f"{node.get_namespace()}/") or needed)
        and not any(ours(node.get_subscriptions_info_by_topic(name)))
    ]
    others = get_close_matches(inbox.topic, others, 3, cutoff=0.0)
    return f"nothing publishes {inbox.topic}: remap it to {' or '.join(others)}?" if others else ""


def _silence(node: Node, inbox: Inbox, inputs: Inputs) -> str:
    if inbox is inputs.odom and inbox.kind is TFMessage:
        return f"no transform on {inbox.topic} moves the frame that tf_odometry names"
    if node.count_publishers(inbox.topic):
        advice = ""
        if inbox is inputs.points:
            advice = " (large clouds are lost unless reliable_sensors is true)"
        return f"{inbox.topic} has a publisher, but no message has come{advice}"
    advice = " For odometry on /tf, set tf_odometry" if inbox is inputs.odom else ""
    return _suggestion(node, inbox, needed=True) or (
        f"nothing publishes {inbox.topic}: is its source running, on this ROS_DOMAIN_ID?{advice}"
    )


def _own_tf_tree(node: Node, inputs: Inputs) -> str:
    """Nav2 and the TurtleBot 4 keep each robot's TF in its namespace, or that of its odometry."""
    listened = node.resolve_topic_name("/tf"), node.resolve_topic_name("/tf_static")
    for space in (node.get_namespace().rstrip("/"), inputs.odom.topic.rpartition("/")[0]):
        topics = f"{space}/tf", f"{space}/tf_static"
        if space and any(t not in listened and node.count_publishers(t) for t in topics):
            return (
                f"this robot's TF is on {topics[0]}, but the node uses {listened[0]} and "
                f"{listened[1]}: launch it with namespace:={space} namespaced_tf:=true, "
                "or remap both"
            )
    return ""


def about_inputs(node: Node, inputs: Inputs, settings: NodeSettings, poses: int) -> list[str]:
    expected = inputs.asked_for + ([] if inputs.heard_at else inputs.any_of)
    hints, now = [], node.get_clock().now().nanoseconds
    for inbox in inputs.inboxes:
        if inbox in inputs.heard_at:
            # By the node's clock, which stands still with a bag that is paused.
            if inbox in inputs.streams and now - inputs.heard_at[inbox] > _STOPPED * 1e9:
                hints.append(f"{inbox.topic} has stopped: no input for over {_STOPPED:.0f} s")
        elif inbox in expected:
            hints.append(_silence(node, inbox, inputs))
        elif inbox is inputs.click:
            continue  # nothing need publish it, and other topics of its type are estimates
        elif inbox is inputs.odom and poses and len(inputs.streams) == 1:
            continue  # the front-end gives the trajectory, and no fix or scan needs placing
        elif not node.count_publishers(inbox.topic) and (hint := _suggestion(node, inbox)):
            hints.append(hint)
    hints += filter(None, [_own_tf_tree(node, inputs)])
    if inputs.scans_ahead:
        hints.append(f"the scans are stamped far ahead of {inputs.odom.topic}: give both one clock")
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


def about_links(neighbours: RadioTopics, links: Iterable[LinkStatus]) -> list[str]:
    outboxes = ((link.robot, neighbours.outboxes.get(link.robot)) for link in links)
    return [
        f"robot {robot} is not listening on {outbox.topic_name}: it is off or out of range, "
        "or has another ROS_DOMAIN_ID, team or link QoS"
        for robot, outbox in outboxes
        if outbox is not None and not outbox.get_subscription_count()
    ]
