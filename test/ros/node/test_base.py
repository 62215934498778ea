"""A base station among real nodes."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from live_ros import at, chain
from visualization_msgs.msg import Marker, MarkerArray

from cord_ros.agent.overview import TeamMap
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.formats.graphs.read import read_graph
from cord_ros.geometry import se3
from cord_ros.ros import qos
from cord_ros.ros.node import team_picture
from cord_ros.ros.share import config_folder
from cord_ros.ros.summary import age_text, team_text


def rungs(a, b):
    ends = make_keys(a, np.arange(6)), make_keys(b, np.arange(6))
    return Factors.of(Kind.CLOSURE, *ends, [at(0, 2)] * 6, 100 * np.eye(6))


def drawn(listener):
    markers = listener.last.markers if listener.last else []
    return {marker.ns: marker for marker in markers if marker.action == Marker.ADD}


def test_a_base_that_only_ever_meets_one_of_three_robots_shows_and_saves_all_three(lab, tmp_path):
    # The others have ended before the base starts, and so can never be met.
    robots = list(map(lab.attach, [lab.spawn(f"/robot{n}", robot=n) for n in range(3)]))
    for n, robot in enumerate(robots):
        robot.send_factors(Factors.concatenate([chain(n, 6), *[rungs(n - 1, n)] * bool(n)]))
    for robot in robots:
        robot.wait(lambda s: s.converged and s.kept >= 6 and s.frame_robot == 0)
    for robot in robots[1:]:
        robot.process.close()
    carrier = robots[0]
    carrier.wait(lambda status: min(link.age for link in status.links) > 2)

    settings = {"state_directory": str(tmp_path), "frontend": "laser", "rate": 50.0}
    base = lab.start("/base", base=True, **settings)
    view = yaml.safe_load((config_folder() / "base.rviz").read_text())["Visualization Manager"]
    topics = {d["Name"]: d["Topic"]["Value"] for d in view["Displays"] if "Topic" in d}
    graph, labels = (base.listen(MarkerArray, topics[n], qos.latched()) for n in ("Team", "Ages"))
    diagnostics = base.listen(DiagnosticArray, "/diagnostics", qos.stream(10))
    carrier.send_factors(chain(0, 9))

    def ages():
        texts = " ".join(sorted(marker.text for marker in drawn(labels).values()))
        return [int(age) for age in re.findall(r"robot \d: (\d+) s old", texts)]

    status = base.wait(lambda status: status.poses == 21 and status.converged)
    base.until(lambda: len(ages()) == 3 and ages()[0] < 2 <= min(ages()[1:]))
    base.until(
        lambda: "robot0/path" in drawn(graph) and len(drawn(graph)["robot0/path"].points) == 16
    )
    ends = [drawn(graph)[f"robot{n}/path"].points[-1] for n in range(3)]
    np.testing.assert_allclose([(p.x, p.y) for p in ends], [(8, 0), (5, 2), (5, 4)], atol=1e-3)
    assert len(drawn(graph)["team/kept"].points) == 24
    assert (status.robot, status.kept, [link.robot for link in status.links]) == (1023, 12, [0])
    assert all(text.startswith("news of robot") for text in base.status.waiting_for)
    assert not (status.errors or status.faults)
    published = dict(lab.node.get_publisher_names_and_types_by_node("cord", "/base"))
    assert topics["Map"] in published and not {"/tf", "/base/laser_factors"} & published.keys()

    folder = Path(base.call("save").message)
    assert [len(np.loadtxt(folder / f"robot{n}.tum")) for n in range(3)] == [9, 6, 6]
    saved = read_graph(folder / "team.g2o")
    assert (saved.robots, len(saved.factors)) == ([0, 1, 2], 8 + 5 + 5 + 12)
    statuses = {"/base/status": base.status, "/robot0/status": carrier.status}
    text = team_text(statuses, dict.fromkeys(statuses, 0.0))
    assert text.count("frame of") == 1 and "base station\n  id 1023 (/base)" in text
    assert [link.robot for link in carrier.status.links] == [1, 2]

    carrier.process.close()
    base.wait(lambda status: status.links and status.links[0].state == status.links[0].SILENT)
    entries = [entry for array in diagnostics.all for entry in array.status]
    assert {e.level for e in entries if e.name == "/base/cord"} == {DiagnosticStatus.OK}
    assert base.call("reset").success
    base.until(lambda: not drawn(graph) and not drawn(labels))
    assert {marker.action for marker in graph.last.markers} == {Marker.DELETE}
    assert "no keyframe" in base.call("save").message


def test_frames_stand_side_by_side_and_a_prior_map_is_dim_and_has_no_label():
    robots = np.repeat([0, 1, 2, 1024], 3)
    keys = make_keys(robots << 20 | 1, np.tile(np.arange(3), 4))
    poses = se3.from_xy_yaw(np.column_stack([np.tile([0.0, 9, 18], 4), np.zeros((12, 2))]))
    frames = np.repeat([5, 7, 9, 7], 3)
    team = TeamMap(keys, poses, frames, Factors.empty(), np.empty(0, int))
    paths = {shape.namespace: shape for shape in team_picture.graph_shapes(team)}
    spans = [paths[f"robot{robot}/path"].points[[0, -1], 0].tolist() for robot in (1, 1024, 0, 2)]
    assert spans == [[0, 18], [0, 18], [25, 43], [50, 68]]
    assert paths["robot1024/path"].colour[3] < 0.5 < paths["robot0/path"].colour[3]
    labels = team_picture.label_shapes(team, {0: 2, 1: 5, 1024: 11}, {0: "old", 1: "new"})
    assert {s.text for s in labels} == {"", "0", "1", "robot 0: old, not joined", "robot 1: new"}


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(None, "age unknown"), (119, "119 s old"), (600, "10 min old"), (9e4, "25 h old")],
)
def test_an_age_in_words(seconds, text):
    assert age_text(seconds) == text
