"""A base station, which shows the whole team: ros2 launch cord_ros base.launch.py rviz:=true"""

from launch_ros.actions import Node

from cord_ros.ros.launching import described, is_true, texts
from cord_ros.ros.settings import BASE_ID
from cord_ros.ros.share import config_folder

ARGUMENTS = {
    "id": (str(BASE_ID), "One that no robot or other base station has"),
    "namespace": ("base", "The node's namespace"),
    "config": ("", "The robots' parameter file, for the settings that a team shares"),
    "state_directory": ("", "Where the state is kept over a restart, and `save` writes"),
    "team_key_file": ("", "From `cord key`. Only robots with the same key are heard"),
    "rviz": ("false", "true to start RViz"),
}


def start(given):
    paths = texts(given, "state_directory", "team_key_file")
    values = {"base": True, "robot": int(given["id"]), **paths}
    shared = {"namespace": given["namespace"], "output": "screen"}
    files = [given["config"]] if given["config"] else []
    actions = [
        Node(package="cord_ros", executable="cord_node", parameters=[*files, values], **shared)
    ]
    if is_true(given["rviz"]):
        view = ["-d", str(config_folder() / "base.rviz")]
        topics = [(f"/base/{name}", name) for name in ("map", "markers", "labels")]
        actions.append(
            Node(package="rviz2", executable="rviz2", arguments=view, remappings=topics, **shared)
        )
    return actions


def generate_launch_description():
    return described(ARGUMENTS, start)
