"""Ranges, sightings and landmarks in real nodes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from cord_ros.msg import LandmarkArray, Range, RangeArray, Sighting, SightingArray
from live_ros import PATIENCE, at, faults_of
from numpy.testing import assert_allclose
from sensor_msgs.msg import Range as SensorRange
from visualization_msgs.msg import MarkerArray

from cord_ros.frontends.messages import header_message
from cord_ros.frontends.observed import landmarks_from
from cord_ros.geometry import se3
from cord_ros.ros import qos
from cord_ros.ros.conversions import make

DOCK, TREE = np.array([1.0, 5.0, 0.0]), np.array([-2.0, 1.0, 0.7])


def test_a_node_places_what_it_ranges_and_sees_and_it_and_a_base_station_show_that(lab, tmp_path):
    station = lab.spawn("/base", base=True)
    robot = lab.start("/robot0", range_topics="uwb/dock=dock", state_directory=str(tmp_path))
    for step in range(120):
        angle, header = step / 25, header_message(make, (10 + step) * 10**8)
        pose = at(3 * np.sin(angle), 3 - 3 * np.cos(angle), angle)
        robot.send_odometry((10 + step) * 10**8, pose)
        metres = float(np.linalg.norm(pose[:3, 3] - DOCK))
        robot.send(SensorRange, "uwb/dock", SensorRange(header=header, range=metres))
        seen = Sighting(landmark="tree")
        point = seen.pose.pose.position
        point.x, point.y, point.z = (se3.inverse(pose) @ [*TREE, 1])[:3].tolist()
        robot.send(SightingArray, "sightings", SightingArray(header=header, sightings=[seen]))
    bad = [Range(landmark="dock", range=-1.0), Range(landmark="no name"), Range(peer=5000)]
    robot.send(RangeArray, "ranges", RangeArray(header=header, ranges=bad))
    status = robot.wait(lambda status: status.converged and status.kept == 24)
    rules = ["landmark's name invalid", "range negative or not finite", "robot id out of range"]
    assert faults_of(status) == dict.fromkeys(rules, 1)

    for node in (robot, lab.attach(station)):
        heard, shapes = (
            node.listen(LandmarkArray, "landmarks", qos.latched()),
            node.listen(MarkerArray, "markers", qos.latched()),
        )
        node.until(lambda h=heard: h.last and landmarks_from(h.last).names == ["dock", "tree"])
        assert_allclose(landmarks_from(heard.last).poses[:, :2, 3], [DOCK[:2], TREE[:2]], atol=0.1)
        node.until(lambda s=shapes: s.last and "tree" in [marker.text for marker in s.last.markers])
    saved = Path(robot.call("save").message) / "landmarks.csv"
    assert [row.partition(",")[0] for row in saved.read_text().split()] == ["name", "dock", "tree"]


def test_drones_join_by_ranges_alone_over_a_poor_link(tmp_path):
    words = "team swarm --robots 3 --seed 10 --speed 4 --link poor --out"
    command = [sys.executable, "-m", "cord_ros.cli.main", *words.split(), str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.returncode == 0, done.stderr
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["converged"] and len(report["parts"]) == 1 and report["error_after"] < 1.5
    assert report["observations"]["kept"] > 140 and report["faults"] == {}
