"""Robots with Nav2, each in its namespace: ros2 launch cord_ros nav2.launch.py robots:=0,1"""

import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import GroupAction, IncludeLaunchDescription, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace

from cord_ros.errors import CordError
from cord_ros.ros import nav2
from cord_ros.ros.launching import ROBOT_ARGUMENTS, described, is_true, robot_node

CHANGES = Path(__file__).with_name("nav2.yaml")
SHARED = ("config", "state_directory", "team_key_file", "prior_map", "localise_only")
ARGUMENTS = {
    "robots": ("0,1", "The ids of the robots that run on this machine"),
    "namespaces": ("", "One for each of those, if not robot<id>"),
    "nav2_params": ("", "Nav2's parameter file, if not the one of nav2_bringup"),
    "use_sim_time": ("false", "true to follow /clock"),
    **{name: ROBOT_ARGUMENTS[name] for name in SHARED},
}


def start(given):
    robots = given["robots"].replace(",", " ").split()
    namespaces = given["namespaces"].replace(",", " ").split() or [f"robot{n}" for n in robots]
    if not robots or not len(robots) == len(namespaces) == len(set(namespaces)):
        raise CordError("give robots one id or more, and namespaces another name for each")
    bringup, folder = (
        Path(get_package_share_directory("nav2_bringup")),
        tempfile.TemporaryDirectory(),
    )
    source = Path(given["nav2_params"] or bringup / "params/nav2_params.yaml").expanduser()
    actions = [RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))]
    nodes = []
    for robot, namespace in zip(robots, namespaces):
        own = {"robot": robot, "namespace": namespace, "frontend": "laser", "namespaced_tf": "true"}
        defaults = {name: default for name, (default, _) in ROBOT_ARGUMENTS.items()}
        file = Path(folder.name, f"{robot}.yaml")
        file.write_text(yaml.safe_dump(nav2.parameters(source, CHANGES, namespace)))
        # Unlike bringup_launch.py, this starts no localiser, and leaves the namespace to us.
        navigation = IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(bringup / "launch/navigation_launch.py")),
            launch_arguments=[
                ("namespace", namespace.strip("/")),
                ("params_file", str(file)),
                ("use_sim_time", str(is_true(given["use_sim_time"])).lower()),
            ],
        )
        nodes.append(robot_node(defaults | given | own))
        actions.append(GroupAction([PushRosNamespace(namespace), navigation]))
    return actions + nodes  # last, as a launch that fails in Nav2's file would leave them running


def generate_launch_description():
    return described(ARGUMENTS, start)
