"""`cord team` and `cord status` as commands."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from live_ros import PATIENCE, Listener, until
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from cord_ros.formats.bag import find_bags
from cord_ros.graph.problem import Problem
from cord_ros.ros import qos
from cord_ros.ros.client import client_node
from cord_ros.ros.share import config_folder
from cord_ros.sim.scenarios import scenario
from cord_ros.solver.reference import optimise

CORD = [sys.executable, "-m", "cord_ros.cli.main"]
SMALL = ["grid", "--robots", "3", "--poses", "27", "--robust", "off", "--speed", "4"]


def team(out, *words):
    command = [*CORD, "team", *map(str, words), "--out", str(out)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.returncode == 0, done.stderr
    return json.loads((out / "report.json").read_text()), done


def optimum():
    graph = scenario("grid", 3, 27, 0)
    problem = Problem.of(graph, "geodesic", "full")
    return problem.value(optimise(problem, graph.truth))


def test_a_growing_team_converges_and_its_recording_replays_to_the_same_optimum(tmp_path):
    bag = tmp_path / "bag"
    report, done = team(tmp_path / "a", *SMALL, "--delay", "1:3", "--loss", 0.1, "--record", bag)
    assert report["converged"]
    assert report["cost"] == pytest.approx(optimum(), rel=1e-3)
    assert report["error_after"] < report["error_before"]
    assert "ground truth" in done.stdout
    assert (tmp_path / "a/map.png").stat().st_size > 10_000

    topics = {stream.topic for stream in find_bags(bag)[0].contents()[0] if stream.count}
    kept = {f"/robot{n}/{name}" for n in range(3) for name in ("factors", "path", "markers")}
    assert topics >= kept | {"/tf"}
    replayed, _ = team(tmp_path / "b", bag, "--robust", "off", "--speed", 10)
    assert replayed["converged"]
    assert replayed["cost"] == pytest.approx(report["cost"], rel=1e-3)


def test_a_timeout_still_writes_the_results_of_a_given_start(tmp_path):
    report, done = team(tmp_path, *SMALL, "--start", "chordal", "--loss", 1, "--timeout", 2)
    assert not report["converged"]
    assert "limit" in done.stderr
    assert (tmp_path / "result.g2o").exists()


@pytest.fixture
def endless(tmp_path, monkeypatch):
    """A running team, with this process on its domain. Gives the command and its children."""
    command = [*CORD, "team", *SMALL, "--quiet", "off", "--out", str(tmp_path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            domain = re.search(r"ROS_DOMAIN_ID=(\d+)", process.stderr.readline())[1]
            monkeypatch.setenv("ROS_DOMAIN_ID", domain)
            monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
            children = [pid for pid in os.listdir("/proc") if stat(pid)[1] == str(process.pid)]
            assert len(children) == 3
            yield process, children
        finally:
            process.kill()


def stat(pid):
    """A process's state and parent."""
    try:
        return Path(f"/proc/{int(pid)}/stat").read_text().rpartition(")")[2].split()[:2]
    except (OSError, ValueError):
        return ["Z", ""]


def test_rviz_and_cord_status_see_a_team_and_ctrl_c_ends_it(endless):
    process, children = endless
    manager = yaml.safe_load((config_folder() / "team.rviz").read_text())["Visualization Manager"]
    displays = {display["Class"].partition("/")[2]: display for display in manager["Displays"]}
    assert displays.keys() == {"Grid", "MarkerArray", "TF"}
    topic, frame = displays["MarkerArray"]["Topic"], manager["Global Options"]["Fixed Frame"]
    profile = QoSProfile(
        depth=topic["Depth"],
        reliability=ReliabilityPolicy[topic["Reliability Policy"].upper()],
        durability=DurabilityPolicy[topic["Durability Policy"].upper().replace(" ", "_")],
    )
    with client_node("rviz") as node:
        arrays = Listener(node, MarkerArray, topic["Value"], profile)
        tf = Listener(node, TFMessage, "/tf", qos.stream(100))

        def drawn():
            return {m.ns: m for array in arrays.all for m in array.markers if m.points}

        wanted = {f"robot{n}/{part}" for n in range(3) for part in ("path", "kept")}
        until(lambda: drawn().keys() >= wanted)
        until(lambda: len({m.transforms[0].child_frame_id for m in tf.all}) == 3)
        assert len({str(drawn()[f"robot{n}/path"].color) for n in range(3)}) == 3
        shown = [*drawn().values(), *(message.transforms[0] for message in tf.all)]
        assert {item.header.frame_id for item in shown} == {frame}

    def status():
        text = subprocess.run([*CORD, "status"], capture_output=True, text=True).stdout
        return text.count("frame of") == 1 and text.count("27 poses") == 3 and text

    assert "link to 1: " in until(status)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 130
    assert all(stat(pid)[0] == "Z" for pid in children)


def test_no_node_outlives_a_killed_command(endless):
    process, children = endless
    process.kill()
    assert until(lambda: all(stat(pid)[0] == "Z" for pid in children))


def test_a_node_that_dies_ends_the_command_with_a_message(endless):
    process, children = endless
    os.kill(int(children[0]), signal.SIGKILL)
    assert process.wait(PATIENCE) == 1
    assert "ended with code -9" in process.stderr.read()
    assert all(stat(pid)[0] == "Z" for pid in children)


@pytest.mark.parametrize("namespace", ["/robot0", "/husky"])
def test_a_run_never_feeds_a_node_that_was_there_before(lab, tmp_path, namespace):
    robot = lab.start(namespace)
    for n in range(3):
        lab.spawn(f"/robot{n}", robot=n)
    command = [*CORD, "team", *SMALL, "--attach", "--out", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 1
    assert f"already runs in {namespace} " in done.stderr
    assert robot.status.inputs == 0
