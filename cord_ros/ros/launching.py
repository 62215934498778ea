"""What the launch files share. Only they import this, as it needs a ROS installation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from cord_ros.ros.share import config_file

Given = Mapping[str, str]

ROBOT_ARGUMENTS = {
    "robot": (None, "This robot's id, unique in the team"),
    "namespace": ("", "The node's namespace, if not /robot<id>"),
    "namespaced_tf": ("false", "true for a TF tree on <namespace>/tf and <namespace>/tf_static"),
    "odom": ("odom", "The nav_msgs/Odometry topic"),
    "scan": ("scan", "The sensor_msgs/LaserScan topic, for frontend:=laser"),
    "map": ("map", "The nav_msgs/OccupancyGrid topic that frontend:=laser publishes"),
    "initialpose": ("initialpose", "The topic of RViz's 2D Pose Estimate, for frontend:=laser"),
    "factors": ("factors", "The cord_ros/FactorArray topic"),
    "frontend": ("", "The name of a file in config/frontends"),
    "config": ("", "A parameter file, applied after the front-end's"),
    "state_directory": ("", "Where the state is kept over a restart"),
    "team_key_file": ("", "From `cord key`. Only robots with the same key are heard"),
    "prior_map": ("", "An earlier mission's map.cord, or its folder"),
    "start_pose": ("", "The robot's first pose in the map, as x,y,yaw"),
    "localise_only": ("", "true to find the robot in prior_map, and add nothing to the map"),
    "use_sim_time": ("", "true to follow /clock"),
}


def described(
    arguments: Mapping[str, tuple[str | None, str]], start: Callable[[Given], list[Any]]
) -> LaunchDescription:
    """Each argument has a default and a meaning. `start` makes the actions from their values."""

    def started(context: Any) -> list[Any]:
        return start({name: context.launch_configurations[name] for name in arguments})

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=started)])


def is_true(text: str) -> bool:
    return text.lower() in ("true", "1")


def texts(given: Given, *names: str) -> dict[str, Any]:
    """Those that were given, as parameters that stay text even if they look like numbers."""
    return {name: ParameterValue(given[name], value_type=str) for name in names if given[name]}


def robot_node(given: Given) -> Node:
    """From a value for each of ROBOT_ARGUMENTS."""
    files = [str(config_file("frontends", given["frontend"]))] if given["frontend"] else []
    files += [given["config"]] if given["config"] else []
    values = {"robot": int(given["robot"])}
    values |= texts(given, "state_directory", "team_key_file", "prior_map", "start_pose")
    values |= {n: is_true(given[n]) for n in ("localise_only", "use_sim_time") if given[n]}
    topics = [(name, given[name]) for name in ("odom", "scan", "map", "initialpose", "factors")]
    if is_true(given["namespaced_tf"]):
        topics += [("/tf", "tf"), ("/tf_static", "tf_static")]
    return Node(
        package="cord_ros",
        executable="cord_node",
        namespace=given["namespace"] or f"robot{values['robot']}",
        parameters=[*files, values],
        remappings=topics,
        output="screen",
    )
