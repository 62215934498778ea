"""Nav2's parameters for a robot in a namespace."""

from pathlib import Path

import pytest

from cord_ros.errors import CordError
from cord_ros.ros import nav2

CHANGES = Path(__file__).parents[2] / "launch/nav2.yaml"
THEIRS = """
global_costmap:
  global_costmap:
    ros__parameters:
      rolling_window: true
      robot_radius: 0.3
      lidar: {topic: /scan}
      camera: {topic: <robot_namespace>/depth}
navigator:
  ros__parameters: {odom_topic: /ann/odom, out_topic: cmd_vel, tree: /trees/a.xml}
"""


def test_topics_move_into_the_namespace_and_the_rest_stays(tmp_path):
    (path := tmp_path / "theirs.yaml").write_text(THEIRS)
    made = nav2.parameters(path, CHANGES, "ann")
    costmap = made["global_costmap"]["global_costmap"]["ros__parameters"]
    assert [costmap[name]["topic"] for name in ("lidar", "camera")] == ["/ann/scan", "/ann/depth"]
    assert costmap["robot_radius"] == 0.3 and costmap["rolling_window"] is False
    navigator = made["navigator"]["ros__parameters"]
    assert list(navigator.values()) == ["/ann/odom", "cmd_vel", "/trees/a.xml"]


@pytest.mark.parametrize("text", [None, "a: [", "words"])
def test_a_bad_file_is_named(tmp_path, text):
    if text:
        (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(CordError, match=r"bad\.yaml"):
        nav2.parameters(tmp_path / "bad.yaml", CHANGES, "ann")
