"""One real node, fed as a front-end would feed it."""

import signal

import numpy as np
import pytest
from cord_ros.msg import Keyframe
from geometry_msgs.msg import PoseStamped
from live_ros import at, chain, until
from nav_msgs.msg import Odometry, Path
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix, NavSatStatus, PointCloud2
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages, scans
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import Inbox
from cord_ros.ros.node.displays import Display

SECOND = 10**9


def correction(tf):
    return messages.transforms_from([tf.last.transforms[0].transform])[0]


def test_tf_times_odometry_is_the_optimised_pose(lab):
    robot = lab.start(robot=2, robust=False)
    tf, keyframes = robot.listen(TFMessage, "/tf"), robot.listen(Keyframe, "keyframes")
    truth, odometry = [at(0)], [at(40, -7, 1.0)]
    for _ in range(24):  # once round, with wheels that overstate each turn
        truth.append(truth[-1] @ at(1, 0, np.pi / 12))
        odometry.append(odometry[-1] @ at(1, 0, np.pi / 12 + 0.01))
    stamps = (100 + np.arange(25)) * SECOND
    for stamp, pose in zip(stamps, odometry):
        robot.send_odometry(stamp, pose)
    key = make_keys(2, BY_STAMP)
    closure = Factors.of(Kind.CLOSURE, key, key, np.eye(4), 1e6 * np.eye(6), stamps[0], stamps[-1])
    robot.send_factors(closure)
    robot.wait(lambda status: status.converged and status.kept == 1)

    path, pose = robot.listen(Path, "path"), robot.listen(PoseStamped, "pose")  # both come late
    robot.until(lambda: path.last and pose.last and len(keyframes.all) == 25 and tf.last)
    optimised = messages.poses_from(p.pose for p in path.last.poses)
    assert [messages.nanoseconds(p.header.stamp) for p in path.last.poses] == stamps.tolist()
    assert [(k.robot, k.index) for k in keyframes.all] == [(2, i) for i in range(25)]
    assert pose.last == path.last.poses[-1]
    assert np.abs(np.linalg.inv(odometry[0]) @ odometry[-1] - truth[-1]).max() > 0.5
    np.testing.assert_allclose(np.linalg.inv(optimised[0]) @ optimised[-1], truth[-1], atol=0.01)
    robot.until(lambda: np.allclose(correction(tf) @ odometry[-1], optimised[-1], atol=1e-6))
    links = {(t.header.frame_id, t.child_frame_id) for m in tf.all for t in m.transforms}
    assert links == {("map", "wheels")}


def test_one_best_effort_odometry_gives_a_path_and_tf_on_the_simulated_clock(lab):
    robot = lab.start(reliable_sensors=False, use_sim_time=True, odom_frame="r/odom", tf_lead=0)
    robot.wait(lambda status: any("/clock" in text for text in status.waiting_for))
    clock = robot.publisher(Clock, "/clock")
    odom = robot.publisher(Odometry, "odom", qos.stream(10, reliable=False))
    tf, path = robot.listen(TFMessage, "/tf"), robot.listen(Path, "path")

    def heard():
        clock.publish(Clock(clock=messages.time_message(make, 50 * SECOND)))
        odom.publish(messages.odometry_to_message(make, 50 * SECOND, at(3)))
        return path.last and tf.last and tf.last.transforms[0].header.stamp.sec == 50

    robot.until(heard)
    assert len(path.last.poses) == 1
    assert tf.last.transforms[0].child_frame_id == "r/odom"
    ticks, count = robot.status.ticks, len(tf.all)
    robot.wait(lambda status: status.ticks > ticks + 5 and len(tf.all) > count + 5)  # clock stopped
    stamps = [messages.nanoseconds(m.transforms[0].header.stamp) for m in tf.all]
    assert stamps == sorted(set(stamps))


def test_a_display_is_drawn_only_for_a_subscriber_and_never_latched_stale(lab):
    version, drawn = [1], []

    def render():
        drawn.append(version[0])
        return String(data=str(version[0]))

    def shown(inbox):
        display.update(version[0])
        return inbox.latest()

    display = Display(lab.node, String, "/shown", render)
    display.update(version[0])
    assert not drawn
    first = Inbox(lab.node, String, "/shown", qos.latched())
    assert until(lambda: shown(first)).data == "1"
    for subscription in list(lab.node.subscriptions):
        lab.node.destroy_subscription(subscription)
    until(lambda: not lab.node.count_subscribers("/shown"))
    version[0] = 2
    display.update(version[0])
    assert 2 not in drawn
    late = Inbox(lab.node, String, "/shown", qos.latched())
    assert late.latest() is None
    assert until(lambda: shown(late)).data == "2"


def test_fixes_place_the_map_and_scans_follow_it(lab):
    robot = lab.start(datum="0,0,0", map_voxel=0.1, robust=False)
    cloud = robot.listen(PointCloud2, "map_points")
    scan = scans.cloud_message(make, np.array([[2.0, 0.0, 1.0]]), 10 * SECOND, "laser")
    robot.publisher(PointCloud2, "points").publish(scan)
    for step, (x, y) in enumerate([(0, 0), (5, 0), (10, 0), (10, 5), (10, 10), (10, 15)]):
        stamp = (10 + 2 * step) * SECOND
        robot.send_odometry(stamp, at(x, y))
        fix = NavSatFix(  # the odometry's x is north, and it starts 100 m east of the datum
            header=messages.header_message(make, stamp),
            status=NavSatStatus(status=NavSatStatus.STATUS_FIX),
            latitude=x / 110_574.3,
            longitude=(100 - y) / 111_319.5,
            position_covariance=0.01 * np.eye(3).ravel(),
            position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
        )
        robot.send(NavSatFix, "fix", fix)
    robot.wait(lambda status: status.converged and status.frame_robot == -1)
    np.testing.assert_allclose(robot.trajectory().poses[0], at(100, 0, np.pi / 2), atol=0.05)
    robot.until(lambda: cloud.last and cloud.last.width == 1)
    robot.until(lambda: np.allclose(scans.points_from(cloud.last), [100, 2, 1], atol=0.05))


def test_a_start_pose_places_the_map_and_sigint_ends_the_node_cleanly(lab):
    robot = lab.start(start_pose="5,6,0.5", rate=50)
    robot.send_factors(chain(0, 3))
    robot.wait(lambda status: status.converged and status.poses == 3)
    np.testing.assert_allclose(robot.trajectory().poses[2], at(5, 6, 0.5) @ at(2), atol=1e-3)
    robot.process.process.send_signal(signal.SIGINT)
    assert robot.process.process.wait(60) == 0
    assert "Traceback" not in robot.process.log


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"robot": -1, "metrik": "chordal"}, ["robot must be from 0", "did you mean metric?"]),
        ({"team": "/" + "a" * 300}, ["Invalid topic name"]),
    ],
)
def test_a_bad_parameter_is_refused_by_name(lab, parameters, words):
    node = lab.spawn(**parameters)
    assert node.process.wait(60) == 1
    assert all(text in node.log for text in words)
    assert "Traceback" not in node.log


def test_fixes_wait_for_a_node_that_is_held_up(lab):
    robot = lab.start(datum="48,11,500")
    robot.publisher(NavSatFix, "fix")
    robot.process.process.send_signal(signal.SIGSTOP)
    for _ in range(300):
        robot.send(NavSatFix, "fix", NavSatFix(latitude=48.0, longitude=11.0))
    robot.process.process.send_signal(signal.SIGCONT)
    assert robot.wait(lambda status: True).inputs == 300
