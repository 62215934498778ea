"""A node whose robot speaks through TF, and what it says when that goes wrong."""

import numpy as np
from cord_ros.msg import FactorArray, Keyframe
from frontends import missions as m
from frontends import rigs
from live_ros import at
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from cord_ros.frontends.messages import time_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher


def packed(message):
    return bytes(m.store().serialize_cdr(message, message.__msgtype__))


def says(*words):
    return lambda status: any(all(w in text for w in words) for text in status.waiting_for)


def test_odometry_and_mounts_on_tf_and_the_hints_about_them(lab):
    robot = lab.start(tf_odometry="base_link", use_sim_time=True)
    keyframes = robot.listen(Keyframe, "keyframes", qos.latched(100))
    static = robot.publisher(TFMessage, "/tf_static", qos.latched())
    tf, clock = robot.publisher(TFMessage, "/tf"), robot.publisher(Clock, "/clock")
    publisher(lab.node, FactorArray, "/r/factor", qos.stream(1))
    robot.wait(says("no transform on /tf", "tf_odometry"))

    for i in range(m.POSES):
        tf.publish(packed(rigs.tf(i, ("odom", "base_link", m.truth(0, i)), ("a", "b", at(9)))))
    rival = packed(rigs.tf(0, ("world", "odom", at(1))))
    robot.until(lambda: tf.publish(rival) or says("also publishes world to odom")(robot.status))
    robot.wait(says("nothing publishes /r/factors", "/r/factor?"))
    assert [k.index for k in keyframes.all] == list(range(m.POSES))

    robot.send(FactorArray, "factors", rigs.camera_closures(make))
    robot.wait(lambda status: status.inputs > m.POSES)
    static.publish(packed(rigs.static()))
    status = robot.wait(lambda status: status.kept == 3 and status.converged)
    assert not status.faults and not says("has stopped")(status)
    truth = [m.truth(0, i) for i in range(m.POSES)]
    np.testing.assert_allclose(robot.trajectory().poses, truth, atol=1e-4)

    clock.publish(Clock(clock=time_message(make, m.stamp(60))))
    robot.wait(says("/tf has stopped"))
