"""The launch files, wherever ROS's own launch tools are installed."""

import json
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from cord_ros.msg import Status
from live_ros import PATIENCE, Listener, at, until
from nav_msgs.msg import Odometry

from cord_ros.frontends.messages import odometry_to_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher

pytest.importorskip("launch_ros", reason="launch_ros has no wheel: it needs a ROS installation")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="there is no ros2 command")


@contextmanager
def launched(*words):
    with subprocess.Popen(["ros2", "launch", "-n", "cord_ros", *words]) as process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0


def test_one_robot(lab, tmp_path):
    with launched("robot.launch.py", "robot:=4", "odom:=/wheels", f"state_directory:={tmp_path}"):
        status = Listener(lab.node, Status, "/robot4/status", qos.latched())
        odom = publisher(lab.node, Odometry, "/wheels", qos.stream(1))
        message = odometry_to_message(make, 10**9, at(0))
        until(lambda: odom.publish(message) or (status.last and status.last.poses))
        assert status.last.robot == 4
    assert any(tmp_path.iterdir())


def test_a_team(lab, tmp_path):
    words = ["robots:=2", "link:=fair", "speed:=4", "flags:=--poses 27", f"out:={tmp_path}"]
    with launched("team.launch.py", *words):
        until((tmp_path / "map.png").exists)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["converged"]
    assert report["error_after"] < report["error_before"]
