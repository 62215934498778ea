"""Real node processes on a private ROS domain, and a node of the test's own to talk to them."""

import time
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from cord_ros.msg import Estimate, FactorArray, Status
from nav_msgs.msg import Odometry
from rclpy.qos import ReliabilityPolicy
from std_srvs.srv import Trigger

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages
from cord_ros.geometry import se3
from cord_ros.ros import qos
from cord_ros.ros.conversions import make, trajectory_from_message
from cord_ros.ros.endpoints import Inbox, publisher
from cord_ros.ros.runner.client import client_node
from cord_ros.ros.runner.domain import private_domain
from cord_ros.ros.runner.processes import NodeProcess
from cord_ros.ros.runner.roster import Member

PATIENCE = 180.0  # seconds; only a failing test waits this long


def until(condition, explain=lambda: ""):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain\n{explain()}"
        time.sleep(0.02)
    return value


class Listener:
    def __init__(self, node, kind, topic, profile):
        self._inbox, self._messages = Inbox(node, kind, topic, profile), []

    @property
    def all(self):
        self._messages += self._inbox.drain()
        return self._messages

    @property
    def last(self):
        return (self.all or [None])[-1]


class Robot:
    """A node process, with a front-end's view of it."""

    def __init__(self, node, process):
        self.node, self.process, self.namespace = node, process, process.member.namespace
        self._publishers = {}
        self._statuses = self.listen(Status, "status")
        self._estimates = None
        self._sent = 0
        self.wait(lambda status: status.ticks > 0)

    def _full(self, topic):
        return topic if topic.startswith("/") else f"{self.namespace}/{topic}"

    def listen(self, kind, topic, profile=None):
        return Listener(self.node, kind, self._full(topic), profile or qos.stream(1000))

    @property
    def status(self):
        return self._statuses.last

    def until(self, condition):
        def checked():
            self.process.check()
            return condition()

        return until(checked, lambda: f"{self.status}\n{self.process.log}")

    def wait(self, condition):
        """For a status that meets the condition and counts all that was sent."""
        self.until(lambda: (s := self.status) and s.inputs >= self._sent and condition(s))
        return self.status

    def publisher(self, kind, topic, profile=None):
        if topic not in self._publishers:
            sender = publisher(self.node, kind, self._full(topic), profile or qos.stream(4000))
            self.until(sender.get_subscription_count)
            self._publishers[topic] = sender
        return self._publishers[topic]

    def send(self, kind, topic, message):
        """The node must count it, so its subscription must be one that loses nothing."""
        if topic not in self._publishers:
            readers = partial(self.node.get_subscriptions_info_by_topic, self._full(topic))
            policies = {reader.qos_profile.reliability for reader in self.until(readers)}
            assert ReliabilityPolicy.RELIABLE in policies, topic
        self.publisher(kind, topic).publish(message)
        self._sent += 1

    def send_factors(self, factors):
        self.send(FactorArray, "factors", messages.factors_to_message(make, factors))

    def send_odometry(self, stamp, pose):
        self.send(Odometry, "odom", messages.odometry_to_message(make, stamp, pose, "wheels"))

    def trajectory(self):
        self._estimates = self._estimates or self.listen(Estimate, "estimate")
        revision = self.status.revision
        self.until(lambda: (last := self._estimates.last) and last.revision >= revision)
        return trajectory_from_message(self._estimates.last)

    def call(self, service):
        client = self.node.create_client(Trigger, f"{self.namespace}/cord/{service}")
        self.until(client.service_is_ready)
        answer = client.call_async(Trigger.Request())
        self.until(lambda: self.node.executor.spin_once(timeout_sec=0) or answer.done())
        return answer.result()


class Lab:
    def __init__(self, node, stack):
        self.node, self._stack = node, stack

    def spawn(self, namespace="/r", wrapper=(), **parameters):
        process = NodeProcess(Member(namespace, parameters), wrapper)
        self._stack.callback(process.close)
        return process

    def attach(self, process):
        return Robot(self.node, process)

    def start(self, namespace="/r", **parameters):
        return self.attach(self.spawn(namespace, **{"reliable_sensors": True} | parameters))


@contextmanager
def laboratory():
    with private_domain(), client_node("test") as node, ExitStack() as stack:
        yield Lab(node, stack)


def at(x, y=0.0, yaw=0.0):
    return se3.from_xy_yaw(np.array([x, y, yaw], float))


def chain(robot, count):
    """Odometry of `count` poses, a metre apart along x."""
    keys = make_keys(robot, np.arange(count))
    return Factors.of(Kind.ODOMETRY, keys[:-1], keys[1:], [at(1)] * (count - 1), 100 * np.eye(6))


def faults_of(status):
    return dict(zip(status.faults, status.fault_counts))
