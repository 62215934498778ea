"""The least that a front-end does: publish odometry, and a loop closure named by two stamps.

The robot drives once round a circle, and its odometry overstates every turn.
"""

import math

import rclpy
from builtin_interfaces.msg import Time
from cord_ros.msg import Factor, FactorArray
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, QoSProfile

STEPS = 40

rclpy.init()
node = rclpy.create_node("frontend")
odom = node.create_publisher(Odometry, "odom", 100)
factors = node.create_publisher(FactorArray, "factors", 100)
paths: list[Path] = []
latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
node.create_subscription(Path, "path", paths.append, latched)

while not (odom.get_subscription_count() and factors.get_subscription_count()):
    rclpy.spin_once(node, timeout_sec=0.1)

x = y = yaw = 0.0
for step in range(STEPS + 1):
    message = Odometry(child_frame_id="base_link")
    message.header.stamp, message.header.frame_id = Time(sec=1 + step), "odom"
    pose = message.pose.pose
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    odom.publish(message)
    while not paths:  # discovery takes a moment: repeat the first until the node answers
        rclpy.spin_once(node, timeout_sec=0.2)
        odom.publish(message)
    x, y, yaw = x + math.cos(yaw), y + math.sin(yaw), yaw + 1.02 * math.tau / STEPS
print(f"odometry ends {math.hypot(pose.position.x, pose.position.y):.2f} m from the start")

# The last pose, seen from the first, is the identity: a Factor's default pose.
closure = Factor(kind=Factor.CLOSURE, from_robot=0, to_robot=0)
closure.from_stamp, closure.to_stamp = Time(sec=1), Time(sec=1 + STEPS)
factors.publish(FactorArray(factors=[closure]))

gap = math.inf
while gap > 0.1:
    rclpy.spin_once(node)
    if len(paths[-1].poses) > STEPS:
        first, last = paths[-1].poses[0].pose.position, paths[-1].poses[-1].pose.position
        gap = math.hypot(last.x - first.x, last.y - first.y)
print(f"the optimised path ends {gap:.2f} m from the start")
rclpy.shutdown()
