"""A team on one machine: ros2 launch cord_ros team.launch.py input:=graph.g2o robots:=5"""

import shlex

from launch.actions import ExecuteProcess
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from cord_ros.cli.team import members_for
from cord_ros.ros.launching import described, is_true
from cord_ros.ros.share import config_folder

ARGUMENTS = {
    "input": ("grid", "A graph file, a folder, a bag, a folder of bags or a scenario"),
    "out": ("cord_results", "The folder for the results"),
    "robots": ("", "Cut a single-robot file into this many robots"),
    "link": ("", "The name of a file in config/links"),
    "speed": ("", "Play a bag or scenario this many times faster"),
    "team_key_file": ("", "From `cord key`. Only robots with the same key are heard"),
    "flags": ("", "Any other flags of `cord team`, such as --topic /husky=0"),
    "rviz": ("false", "true to start RViz"),
}


def start(given):
    words = [given["input"], *shlex.split(given["flags"])]
    passed = ("out", "robots", "link", "speed", "team_key_file")
    words += [f"--{name.replace('_', '-')}={given[name]}" for name in passed if given[name]]
    members = members_for(words)
    actions = [
        Node(
            package="cord_ros",
            executable="cord_node",
            namespace=member.namespace,
            parameters=[member.parameters],
            output="screen",
        )
        for member in members
    ]
    player = [ExecutableInPackage("cord", "cord_ros"), "team", *words, "--attach"]
    actions.append(ExecuteProcess(cmd=player, name="cord_team", output="screen"))
    if is_true(given["rviz"]):
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(config_folder() / "team.rviz")],
                parameters=[{"use_sim_time": members[0].parameters["use_sim_time"]}],
            )
        )
    return actions


def generate_launch_description():
    return described(ARGUMENTS, start)
