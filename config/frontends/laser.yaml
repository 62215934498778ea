# The built-in front-end: sensor_msgs/LaserScan on `scan`, and wheel odometry on `odom`.
# The scanner's mount comes from /tf_static. Without that, set scan_pose.
/**:
  ros__parameters:
    frontend: laser
