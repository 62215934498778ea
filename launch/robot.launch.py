"""One real robot: ros2 launch cord_ros robot.launch.py robot:=0 odom:=/wheel/odom"""

from cord_ros.ros.launching import ROBOT_ARGUMENTS, described, robot_node


def generate_launch_description():
    return described(ROBOT_ARGUMENTS, lambda given: [robot_node(given)])
