"""What a node says when something is wrong with its set-up."""

from cord_ros.msg import FactorArray, LinkStatus, PoseVelocityArray, Status
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from live_ros import Listener, at, chain, faults_of, until
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.robot import Robot
from cord_ros.ros import qos
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node.node import CordNode
from cord_ros.ros.summary import team_text


def says(texts, *words):
    return any(all(word in text for word in words) for text in texts)


def test_silence_and_mismatches_name_the_topic_and_the_cause(lab):
    other = lab.spawn("/scanning", frontend="laser", team="/other")
    robot = lab.start(link_deadline=0.2, link_liveliness=5)
    diagnostics = robot.listen(DiagnosticArray, "/diagnostics")
    publisher(lab.node, Odometry, "/wheels/odom", qos.stream(1))
    robot.wait(lambda s: says(s.waiting_for, "nothing publishes /r/odom", "/wheels/odom"))
    status = lab.attach(other).wait(
        lambda s: says(s.waiting_for, "nothing publishes /scanning/scan")
    )
    assert not says(status.waiting_for, "/scanning/factors")

    publisher(lab.node, FactorArray, "/r/factors", qos.stream(1, reliable=False))
    publisher(lab.node, String, "/r/start", qos.stream(1))
    publisher(lab.node, PoseVelocityArray, "/cord/inbox/all", qos.stream(1))  # offers no deadline
    robot.wait(lambda s: says(s.errors, "/cord/inbox/all", "incompatible QoS"))
    robot.wait(lambda s: says(s.errors, "/r/factors", "incompatible QoS", "Best effort"))
    robot.wait(lambda s: says(s.errors, "/r/start", "publishes std_msgs/msg/String"))
    robot.until(lambda: diagnostics.last.status[0].level == DiagnosticStatus.ERROR)
    assert robot.process.log.count("has incompatible QoS") == 2  # once for each

    robot.send_factors(chain(0, 3))
    robot.send_factors(Factors.of(Kind.CLOSURE, make_keys(0, 1), make_keys(9, 0), at(1), 0.0))
    status = robot.wait(lambda s: says(s.waiting_for, "robot 9", "/cord/inbox/robot9"))
    assert not says(status.waiting_for, "nothing publishes")
    robot.wait(lambda s: faults_of(s).get("link deadline missed"))


def test_a_defect_in_the_status_itself_is_reported(lab, monkeypatch):
    node = CordNode(context=lab.node.context)
    try:
        monkeypatch.setattr(Robot, "status", lambda _: 1 / 0)
        statuses = Listener(lab.node, Status, "/status", qos.latched())
        lab.node.executor.add_node(node)
        status = until(lambda: lab.node.executor.spin_once(timeout_sec=0) or statuses.last)
        assert says(status.errors, "internal error", "ZeroDivisionError")
    finally:
        lab.node.executor.remove_node(node)
        node.close()


def test_two_robots_with_one_id_are_reported(lab):
    processes = [lab.spawn(namespace, robot=3, rate=200) for namespace in ("/a", "/b")]
    for robot in map(lab.attach, processes):
        assert says(robot.wait(lambda status: status.errors).errors, "3")


def test_the_team_is_shown_by_frame_group():
    link = LinkStatus(robot=1, state=LinkStatus.ONE_WAY, age=0.25, loss=0.3)
    statuses = {
        "/b/status": Status(robot=1, frame=7, poses=4, tentative=True, errors=["\x1b[2Jbad"]),
        "/a/status": Status(robot=0, frame=7, poses=9, converged=True, kept=2, links=[link]),
        "/c/status": Status(robot=2, frame=8, frame_robot=-1, waiting_for=["robot 5"]),
    }
    assert team_text(statuses, {"/a/status": 0, "/b/status": 0, "/c/status": 9}).splitlines() == [
        "frame of robot 0 (tentative)",
        "  robot 0 (/a): converged, 9 poses, closures 2 kept, 0 rejected, 0 waiting",
        "    link to 1: one-way, heard 0.2 s ago, 30% lost",
        "  robot 1 (/b): solving, 4 poses, closures 0 kept, 0 rejected, 0 waiting",
        "    ERROR: ?[2Jbad",
        "frame of the priors",
        "  robot 2 (/c): no status for 9 s, 0 poses, closures 0 kept, 0 rejected, 0 waiting",
        "    waiting: robot 5",
    ]


def test_another_robot_s_odometry_is_never_suggested(lab):
    silent, other = map(lab.attach, [lab.spawn("/a", robot=0), lab.spawn("/b", robot=1)])
    other.publisher(Odometry, "odom")
    publisher(lab.node, Odometry, "/wheels/odom", qos.stream(1))
    silent.wait(lambda s: says(s.waiting_for, "remap it to /wheels/odom?"))
    assert not says(silent.status.waiting_for, "/b/odom")
