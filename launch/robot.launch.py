"""One real robot: ros2 launch cord_ros robot.launch.py robot:=0 odom:=/wheel/odom"""

from launch_ros.actions import Node

from cord_ros.ros.launching import described, is_true, texts
from cord_ros.ros.share import config_file

ARGUMENTS = {
    "robot": (None, "This robot's id, unique in the team"),
    "namespace": ("", "The node's namespace, if not /robot<id>"),
    "odom": ("odom", "The nav_msgs/Odometry topic"),
    "scan": ("scan", "The sensor_msgs/LaserScan topic, for frontend:=laser"),
    "map": ("map", "The nav_msgs/OccupancyGrid topic that frontend:=laser publishes"),
    "factors": ("factors", "The cord_ros/FactorArray topic"),
    "frontend": ("", "The name of a file in config/frontends"),
    "config": ("", "A parameter file, applied after the front-end's"),
    "state_directory": ("", "Where the state is kept over a restart"),
    "team_key_file": ("", "From `cord key`. Only robots with the same key are heard"),
    "prior_map": ("", "An earlier mission's map.cord, or its folder"),
    "use_sim_time": ("", "true to follow /clock"),
}


def start(given):
    files = [str(config_file("frontends", given["frontend"]))] if given["frontend"] else []
    files += [given["config"]] if given["config"] else []
    paths = texts(given, "state_directory", "team_key_file", "prior_map")
    values = {"robot": int(given["robot"]), **paths}
    if given["use_sim_time"]:
        values["use_sim_time"] = is_true(given["use_sim_time"])
    return [
        Node(
            package="cord_ros",
            executable="cord_node",
            namespace=given["namespace"] or f"robot{values['robot']}",
            parameters=[*files, values],
            remappings=[(name, given[name]) for name in ("odom", "scan", "map", "factors")],
            output="screen",
        )
    ]


def generate_launch_description():
    return described(ARGUMENTS, start)
