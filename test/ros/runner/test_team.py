"""`cord team` and `cord status` as commands."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml
from cli.commands import solve
from cord_ros.msg import FactorArray, Status
from formats.jrl_samples import parting, written
from live_ros import PATIENCE, Listener, until
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from cord_ros.factors.problem import Problem
from cord_ros.formats.bags.search import find_bags
from cord_ros.frontends.messages import factors_to_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.runner.client import client_node
from cord_ros.ros.runner.console import Console
from cord_ros.ros.runner.live import MAX_RESTARTS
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
    pytest.importorskip("rosbags")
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


@contextmanager
def started(out, monkeypatch, *words):
    """A running team, with this process on its domain."""
    command = [*CORD, "team", *map(str, words), "--out", str(out)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            domain = re.search(r"ROS_DOMAIN_ID=(\d+)", process.stderr.readline())[1]
            monkeypatch.setenv("ROS_DOMAIN_ID", domain)
            monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
            yield process
        finally:
            process.kill()


@pytest.fixture
def endless(tmp_path, monkeypatch):
    """Gives the command and its children."""
    with started(tmp_path, monkeypatch, *SMALL, "--quiet", "off") as process:
        children = children_of(process)
        assert len(children) == 3
        yield process, children


def test_corrections_of_a_running_team_are_in_its_results(tmp_path, monkeypatch):
    words = ["grid", "--robots", 1, "--poses", 100, "--speed", 2]
    with started(tmp_path, monkeypatch, *words) as process, client_node("user") as node:
        process.send_signal(signal.SIGSTOP)  # so that it cannot end first
        console = Console(node, "/robot0")
        sender = publisher(node, FactorArray, "/robot0/factors", qos.stream(10))
        until(sender.get_subscription_count)
        sender.publish(factors_to_message(make, scenario("grid", 1, 100, 0).factors))
        names = until(lambda: console.closures().names)
        console.correct("trust", names[:1])
        process.send_signal(signal.SIGCONT)
        assert process.wait(PATIENCE) == 0
    assert f"{names[0]},trust,kept" in (tmp_path / "closures.csv").read_text()


def children_of(process):
    states = {pid: stat(pid) for pid in os.listdir("/proc")}
    return [pid for pid, (s, parent) in states.items() if parent == str(process.pid) and s != "Z"]


def kill_node(process, robot):
    def is_it(pid):
        return f"__ns:=/robot{robot}\0" in Path(f"/proc/{pid}/cmdline").read_text()

    (pid,) = until(lambda: list(filter(is_it, children_of(process))))
    os.kill(int(pid), signal.SIGKILL)
    until(lambda: stat(pid)[0] == "Z")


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
    assert displays.keys() == {"Grid", "Map", "MarkerArray", "TF"}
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


def test_a_mission_on_a_radio_survives_a_killed_node(tmp_path, monkeypatch):
    mission = parting()
    for value in mission["groundtruth"]["b"]:
        value["translation"][1] += 80  # never in range
    words = written(tmp_path, mission), "--radio", "wifi"
    with started(tmp_path / "live", monkeypatch, *words) as process, client_node("test") as node:
        statuses = Listener(node, Status, "/robot1/status", qos.latched())
        until(lambda: statuses.last and statuses.last.poses >= 3)
        kill_node(process, 1)
        assert process.wait(PATIENCE) == 0
        assert "the node in /robot1 ended with code -9: restarting it" in process.stderr.read()
    report = json.loads((tmp_path / "live/report.json").read_text())
    assert report["converged"] and report["restarts"] == 1 and not report["faults"]
    assert {frames for time, _, frames in report["error_over_time"] if 5 < time < 6} == {2}
    assert report["cost"] == pytest.approx(solve(tmp_path / "sim", *words)[0]["cost"], rel=1e-3)


def test_a_node_that_keeps_dying_ends_the_command_with_a_message(endless):
    process, children = endless
    for _ in range(1 + MAX_RESTARTS):
        kill_node(process, 0)
    assert process.wait(PATIENCE) == 1
    assert f"ended with code -9, after {MAX_RESTARTS} restarts" in process.stderr.read()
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
