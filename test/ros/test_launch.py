"""The launch files, wherever ROS's own launch tools are installed."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from cord_ros.msg import Status
from laser.scenes import ROUND, reports, rooms, tour
from live_ros import PATIENCE, Listener, at, chain, until
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from cord_ros.frontends.laser_scan import scan_to_message
from cord_ros.frontends.messages import odometry_to_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.share import config_folder

pytest.importorskip("launch_ros", reason="launch_ros has no wheel: it needs a ROS installation")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="there is no ros2 command")


@contextmanager
def launched(*words):
    command = ["ros2", "launch", "-n", "cord_ros", *words]
    with tempfile.NamedTemporaryFile() as log:
        said, environment = Path(log.name).read_text, os.environ | {"PYTHONUNBUFFERED": "1"}
        with subprocess.Popen(command, stdout=log, stderr=log, env=environment) as process:
            try:
                yield said
            finally:
                process.send_signal(signal.SIGINT)
                process.wait(PATIENCE)
                print(said())
        # ros2 launch itself ends with 0 whatever became of its processes.
        assert process.returncode == 0 and "finished cleanly" in said() and "has died" not in said()


def test_one_robot(lab, tmp_path):
    with launched("robot.launch.py", "robot:=4", "odom:=/wheels", f"state_directory:={tmp_path}"):
        status = Listener(lab.node, Status, "/robot4/status", qos.latched())
        odom = publisher(lab.node, Odometry, "/wheels", qos.stream(1))
        message = odometry_to_message(make, 10**9, at(0))
        until(lambda: odom.publish(message) or (status.last and status.last.poses))
        assert status.last.robot == 4
    assert any(tmp_path.iterdir())


def test_one_robot_with_the_laser_front_end(lab):
    words = "robot:=2 frontend:=laser odom:=/wheels scan:=/front map:=/grid"
    with launched("robot.launch.py", *words.split()):
        grids = Listener(lab.node, OccupancyGrid, "/grid", qos.latched())
        odom = publisher(lab.node, Odometry, "/wheels", qos.stream(100))
        scans = publisher(lab.node, LaserScan, "/front", qos.stream(100))
        until(lambda: odom.get_subscription_count() and scans.get_subscription_count())
        status = Listener(lab.node, Status, "/robot2/status", qos.latched())
        drive = reports(2, rooms().walls, tour(ROUND[:2]))

        def hears_both():
            """Best effort loses early messages. An empty scan counts once odometry has come."""
            odom.publish(odometry_to_message(make, *drive[0].odometry))
            scans.publish(LaserScan())
            return status.last and status.last.faults

        until(hears_both)
        for report in drive:
            odom.publish(odometry_to_message(make, *report.odometry))
            scans.publish(scan_to_message(make, report.laser, ""))
        until(lambda: grids.last and 100 in grids.last.data)


def test_a_tf_tree_for_each_namespace(lab):
    with launched("robot.launch.py", "robot:=1", "namespace:=ann", "namespaced_tf:=true"):
        tf = Listener(lab.node, TFMessage, "/ann/tf", qos.stream(10))
        odom = publisher(lab.node, Odometry, "/ann/odom", qos.stream(1))
        until(lambda: odom.publish(odometry_to_message(make, 10**9, at(0))) or tf.last)
        assert lab.node.count_subscribers("/ann/tf_static") and not lab.node.count_publishers("/tf")


def test_a_base_station(lab, tmp_path):
    config = f"config:={config_folder() / 'robot.yaml'}"
    with launched("base.launch.py", config, f"state_directory:={tmp_path}"):
        status = Listener(lab.node, Status, "/base/status", qos.latched())
        lab.start().send_factors(chain(0, 5))
        until(lambda: status.last and status.last.poses == 5)
        assert status.last.robot == 1023
    assert any(tmp_path.iterdir())


def test_a_team(lab, tmp_path):
    words = ["robots:=2", "link:=fair", "speed:=4", "flags:=--poses 27", f"out:={tmp_path}"]
    base = lab.start("/base", base=True)  # which is no stranger to refuse
    with launched("team.launch.py", *words) as said:
        until(lambda: re.search(r"cord_team.*process has", said()))
    assert (tmp_path / "map.png").exists()
    report = json.loads((tmp_path / "report.json").read_text())
    base.wait(lambda status: status.poses == report["poses"])
    assert report["converged"]
    assert report["error_after"] < report["error_before"]
