"""The services, and the state directory behind them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from live_ros import at, chain
from nav_msgs.msg import Path as PathMessage

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.formats.read import read_graph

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
