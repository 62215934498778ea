"""The services, and the state directory behind them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from cli.commands import cord
from live_ros import at, chain
from nav_msgs.msg import Path as PathMessage

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.formats.graphs.read import read_graph

SECOND = 10**9


def test_pause_resume_save_and_reset(lab, tmp_path):
    robot = lab.start(state_directory=str(tmp_path), robust=False)
    path = robot.listen(PathMessage, "path")
    assert "no keyframe" in robot.call("save").message
    robot.send_factors(chain(0, 5))
    robot.wait(lambda status: status.converged and status.poses == 5)

    def length():
        poses = robot.trajectory().poses
        return np.linalg.norm(poses[4, :3, 3] - poses[0, :3, 3])

    assert robot.call("pause").success
    robot.send_factors(Factors.of(Kind.CLOSURE, 0, 4, at(5), 100 * np.eye(6)))
    ticks = robot.wait(lambda status: status.paused).ticks
    robot.wait(lambda status: status.ticks > ticks + 5)
    assert abs(length() - 4.0) < 1e-6
    assert robot.call("resume").success
    robot.wait(lambda status: status.converged and not status.paused)
    assert abs(length() - 4.8) < 1e-3

    folder = Path(robot.call("save").message)
    assert tmp_path in folder.parents
    assert np.loadtxt(folder / "robot0.tum").shape == (5, 8)
    assert len(read_graph(folder / "robot0.g2o").factors) == 5

    answer = robot.call("reset")
    assert answer.success
    assert tmp_path in (archive := Path(answer.message.rpartition(" in ")[2])).parents
    assert archive.exists()
    robot.until(lambda: robot.status.poses == 0 and not path.last.poses)
    robot.send_factors(chain(0, 2))
    robot.wait(lambda status: status.poses == 2)


def test_a_reset_makes_teammates_forget_what_the_robot_measured(lab):
    first, second = map(lab.attach, [lab.spawn(f"/r{n}", robot=n, robust=False) for n in (0, 1)])

    def rungs(count):
        ends = make_keys(0, np.arange(count)), make_keys(1, np.arange(count))
        return Factors.of(Kind.CLOSURE, *ends, [at(0, 2)] * count, 100 * np.eye(6))

    def second_s_length(closures):
        second.wait(lambda s: s.converged and (s.kept, s.rejected, s.waiting) == (closures, 0, 0))
        poses = second.trajectory().poses
        return np.linalg.norm(poses[5, :3, 3] - poses[0, :3, 3])

    second.send_factors(chain(1, 6))
    first.send_factors(replace(chain(0, 6), measurement=np.array([at(1.2)] * 5)))
    first.send_factors(rungs(6))
    second.until(lambda: second_s_length(6) > 5.2)  # stretched by the first's odometry

    assert first.call("reset").success
    second.until(lambda: abs(second_s_length(0) - 5) < 1e-3)
    assert first.wait(lambda status: status.poses == 0).kept == 0

    first.send_factors(chain(0, 6))  # the same indices, for other poses
    first.send_factors(rungs(4))
    first.wait(lambda s: s.converged and s.kept == 4 and s.frame == second.status.frame)
    assert abs(second_s_length(4) - 5) < 1e-3


def test_without_a_state_directory_nothing_is_saved(lab):
    answer = lab.start().call("save")
    assert not answer.success
    assert "state_directory" in answer.message


def test_a_killed_node_resumes_with_its_odometry_back_at_zero(lab, tmp_path):
    robot = lab.start("/first", state_directory=str(tmp_path))
    for step in range(10):
        robot.send_odometry((100 + step) * SECOND, at(step))
    ticks = robot.wait(lambda status: status.poses == 10).ticks
    rival = lab.spawn("/rival", state_directory=str(tmp_path))
    assert rival.process.wait(60) == 1
    assert str(tmp_path) in rival.log
    robot.wait(lambda status: status.ticks > ticks + 40)  # two flush intervals
    robot.process.process.kill()
    robot.process.process.wait()

    robot = lab.start("/second", state_directory=str(tmp_path))
    robot.wait(lambda status: status.poses == 10)
    for step in range(4):
        robot.send_odometry((200 + step) * SECOND, at(step))
    robot.wait(lambda status: status.converged and status.poses >= 13)
    np.testing.assert_allclose(robot.trajectory().poses[-1], at(12), atol=1e-3)


def test_a_new_mission_reaches_a_keyed_robot_that_was_off_and_sets_its_state_aside(
    lab, tmp_path, capsys
):
    key = tmp_path / "team.key"
    assert cord("key", key) == 0

    def spawn(robot, keyed=True):
        paths = {"state_directory": str(tmp_path), "team_key_file": str(key) * keyed}
        return lab.spawn(f"/r{robot}", robot=robot, **paths)

    first, second, stranger = map(lab.attach, [spawn(0), spawn(1), spawn(2, keyed=False)])
    first.send_factors(chain(0, 6))
    second.send_factors(chain(1, 6))
    second.send_factors(Factors.of(Kind.CLOSURE, 0, make_keys(1, 0), at(0, 2), 100 * np.eye(6)))
    first.wait(lambda s: s.kept == 1 and any("robot 2 has no team key" in e for e in s.errors))
    stranger.wait(lambda s: any("robot 0 has a team key" in error for error in s.errors))
    assert cord("closures", "exclude", 1, "--node", "/r0") == 0
    second.wait(lambda status: status.rejected == 1)
    logs = second.process.log
    second.process.close()

    assert cord("mission", "new", "--node", "/r0") == 0
    assert "mission 1 has begun, and calls robots 1 to it" in capsys.readouterr().out
    second = lab.attach(spawn(1))
    second.wait(lambda s: not s.poses and any("mission 1 has begun" in f for f in s.faults))
    assert (tmp_path / "robot_0.1.sqlite3").exists() and (tmp_path / "robot_1.1.sqlite3").exists()
    secret = key.read_bytes().strip()
    assert secret.decode() not in logs + first.process.log
    assert not any(secret in path.read_bytes() for path in tmp_path.glob("*.sqlite3"))


def test_dds_security_that_this_ros_lacks_ends_the_node_with_a_sentence(lab, tmp_path):
    (tmp_path / "enclaves").mkdir()
    for name in ("cert", "key", "identity_ca.cert", "permissions_ca.cert"):
        (tmp_path / f"enclaves/{name}.pem").touch()
    for name in ("governance", "permissions"):
        (tmp_path / f"enclaves/{name}.p7s").touch()
    asked = ["ROS_SECURITY_ENABLE=true", "ROS_SECURITY_STRATEGY=Enforce"]
    node = lab.spawn(wrapper=["env", *asked, f"ROS_SECURITY_KEYSTORE={tmp_path}"])
    assert node.process.wait(60) == 1
    assert "error: ROS" in node.log and "Traceback" not in node.log
