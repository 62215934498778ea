"""The laser front-end in real nodes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from cli.commands import solve
from geometry_msgs.msg import TransformStamped
from laser.scenes import ROUND, reports, rooms, tour
from live_ros import PATIENCE, faults_of
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from cord_ros.formats.stored.saved_map import read_saved_map
from cord_ros.frontends.laser_scan import scan_to_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.share import config_folder
from cord_ros.sim.lidar import Rig


def test_a_node_maps_its_scans_and_it_and_a_base_station_latch_and_save_the_grid(lab, tmp_path):
    station = lab.spawn("/base", base=True, state_directory=str(tmp_path))
    robot = lab.start("/robot0", frontend="laser", state_directory=str(tmp_path))
    rig, poses = Rig(np.diag([1.0, -1.0, -1.0, 1.0]), 240, rate=2.5), tour(ROUND[:2])
    mount = TransformStamped(child_frame_id="laser")
    mount.header.frame_id = "base_link"
    mount.transform.rotation.x, mount.transform.rotation.w = 1.0, 0.0
    robot.publisher(TFMessage, "/tf_static", qos.latched()).publish(TFMessage(transforms=[mount]))
    robot.send(LaserScan, "scan", LaserScan())
    for report in reports(0, rooms().walls, poses, rig):
        robot.send(LaserScan, "scan", scan_to_message(make, report.laser, "laser"))
        robot.send_odometry(*report.odometry)
    status = robot.wait(lambda status: status.poses > 10 and status.converged)
    assert list(faults_of(status)) == ["scan has under 2 or over 20000 beams"]
    saved = Path(robot.call("save").message)
    about = yaml.safe_load((saved / "map.yaml").read_text())
    pixels = (saved / about["image"]).read_bytes().split(b"\n", 3)[3]

    manager = yaml.safe_load((config_folder() / "team.rviz").read_text())["Visualization Manager"]
    (topic,) = (d["Topic"]["Value"] for d in manager["Displays"] if d["Name"] == "Map")
    grids = robot.listen(OccupancyGrid, topic, qos.latched())
    robot.until(lambda: grids.last and grids.last.data.count(100) == pixels.count(0))
    info = grids.last.info
    origin = complex(info.origin.position.x, info.origin.position.y)
    y, x = np.nonzero(np.reshape(grids.last.data, (info.height, info.width)) == 100)
    cells = poses[0].apply(origin + info.resolution * (x + 0.5 + 1j * (y + 0.5)))
    start, end = rooms().walls.T
    walls = (start + np.linspace(0, 1, 300)[:, None] * (end - start)).ravel()
    assert np.quantile([np.abs(walls - cell).min() for cell in cells], 0.95) < 0.1
    assert grids.last.header.frame_id == "map"

    base = lab.attach(station)
    assert robot.call("finish").success  # which sends the last scans
    pixels = (Path(robot.call("save").message) / "map.pgm").read_bytes().split(b"\n", 3)[3]
    walls, grids = pixels.count(0), base.listen(OccupancyGrid, "map", qos.latched())
    base.until(lambda: grids.last and abs(grids.last.data.count(100) - walls) < 0.02 * walls)
    assert (Path(base.call("save").message) / "map.pgm").exists()


def test_a_mount_that_is_repeated_on_tf_is_used_and_tf_is_then_left_alone(lab):
    robot = lab.start("/robot0", frontend="laser")
    rig = Rig(np.diag([-1.0, -1.0, 1.0, 1.0]), 240, rate=2.5)
    mount = TransformStamped(child_frame_id="laser")
    mount.header.frame_id = "base_link"
    mount.transform.rotation.z, mount.transform.rotation.w = 1.0, 0.0
    tf = robot.node.create_publisher(TFMessage, "/tf", qos.stream(10))
    for report in reports(0, rooms().walls, tour(ROUND[:2]), rig):
        robot.send(LaserScan, "scan", scan_to_message(make, report.laser, "laser"))
        robot.send_odometry(*report.odometry)

    def mapped(status):
        tf.publish(TFMessage(transforms=[mount]))
        return status.poses > 10

    assert not faults_of(robot.wait(mapped))
    robot.until(lambda: not tf.get_subscription_count())


def test_a_live_team_merges_its_scans_over_a_lossy_link_and_records_them(tmp_path):
    pytest.importorskip("rosbags")
    words = "team building --robots 2 --poses 150 --speed 10 --delay 1:3 --loss 0.2 --out"
    command = [sys.executable, "-m", "cord_ros.cli.main", *words.split(), str(tmp_path)]
    command += ["--record", str(tmp_path / "bag")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.returncode == 0, done.stderr
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["converged"] and len(report["parts"]) == 1 and report["error_after"] < 0.04
    assert len(np.loadtxt(tmp_path / "scans_robot1.tum")) == 150
    assert (tmp_path / "map.pgm").exists() and read_saved_map(str(tmp_path)).attachments

    assert solve(tmp_path / "again", tmp_path / "bag")[0]["faults"] == {}
    live, again = (np.loadtxt(f / "scans_robot1.tum") for f in (tmp_path, tmp_path / "again"))
    np.testing.assert_allclose(again[:, :4], live[:, :4], atol=0.05)
