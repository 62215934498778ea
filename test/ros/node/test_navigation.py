"""What Nav2 and RViz need of a node."""

from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from laser.scenes import ROUND, reports, rooms, tour
from live_ros import at, chain, faults_of
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages
from cord_ros.frontends.laser_scan import scan_to_message
from cord_ros.laser.plane import Pose
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher

PRIOR = str(Path(__file__).parents[2] / "formats/saved_map_v1")


def says(*words):
    return lambda status: any(all(w in text for w in words) for text in status.waiting_for)


def click(pose, frame="map"):
    message = PoseWithCovarianceStamped(header=messages.header_message(make, 0, frame))
    (message.pose.pose,) = messages.pose_messages(make, pose.matrix()[None])
    return message


def test_a_node_that_only_localises_takes_a_click_and_sees_a_tf_tree_in_its_namespace(lab):
    robot = lab.start(frontend="laser", prior_map=PRIOR, localise_only=True)
    publisher(lab.node, TFMessage, "/r/tf_static", qos.latched())
    tf, diagnostics = robot.listen(TFMessage, "/tf"), robot.listen(DiagnosticArray, "/diagnostics")
    grids = robot.listen(OccupancyGrid, "map", qos.latched())
    here = tour(ROUND)[70]
    true, drive = tour(ROUND)[0].to(here), reports(0, rooms().walls, [here] * 6)

    def send(some):
        for report in some:
            robot.send(LaserScan, "scan", scan_to_message(make, report.laser, ""))
            robot.send_odometry(*report.odometry)

    send(drive[:3])
    robot.wait(says("does not know where it is", "initialpose"))
    robot.wait(says("TF is on /r/tf", "namespaced_tf:=true"))
    robot.until(lambda: diagnostics.last.status[0].level == DiagnosticStatus.WARN and grids.last)

    for bad in (click(true, "odom"), click(Pose(complex("nan")))):
        robot.send(PoseWithCovarianceStamped, "initialpose", bad)
    robot.send(PoseWithCovarianceStamped, "initialpose", click(true.then(Pose(0.6j, 0.2))))
    assert len(faults_of(robot.wait(lambda status: True))) == 2
    send(drive[3:])

    def off():
        (correction,) = messages.transforms_from([tf.last.transforms[0].transform])
        return abs(Pose.of(correction).at - true.at)

    robot.until(lambda: tf.last and off() < 0.05)
    status = robot.wait(lambda status: not says("does not know")(status))
    assert status.poses == 0 and says("note: ", "only localises")(status)
    assert robot.process.log.count("only localises") == 1
    assert len({(g.info.width, g.info.height, g.info.origin.position.x) for g in grids.all}) == 1


def test_a_merge_tells_by_how_much_it_moved_the_map(lab):
    spawned = [lab.spawn(f"/r{n}", robot=n) for n in (0, 1)]
    team = [lab.attach(process) for process in spawned]
    shifts = [robot.listen(TransformStamped, "map_shift", qos.latched(9)) for robot in team]
    for n, robot in enumerate(team):
        robot.send_factors(chain(n, 4))
        robot.wait(lambda status: status.poses == 4 and status.converged)
    goal = team[1].trajectory().poses[-1]
    link = Factors.of(Kind.CLOSURE, make_keys(0, 3), make_keys(1, 0), at(1, 2, 0.5), 0.0)
    team[1].send_factors(link)
    for robot in team:
        robot.wait(lambda status: status.kept and status.converged)
    (told,) = team[1].until(lambda: shifts[0].all + shifts[1].all)
    assert (told.header.frame_id, told.child_frame_id) == ("map", "map_before")
    (shift,) = messages.transforms_from([told.transform])
    assert shift == pytest.approx(at(4, 2, 0.5), abs=0.01)
    np.testing.assert_allclose(shift @ goal, team[1].trajectory().poses[-1], atol=0.02)
