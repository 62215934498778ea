# A starting point for one real robot. docs/node.md lists every parameter.
#   ros2 launch cord_ros robot.launch.py robot:=0 config:=robot.yaml
/**:
  ros__parameters:
    # With this, a restart loses at most the last second of measurements.
    state_directory: ~/.local/state/cord
    # Scale these to the robot: about one keyframe for each place that a closure could name.
    keyframe_distance: 0.5
    keyframe_angle: 0.35
    # How far the odometry errs from one keyframe to the next, in metres and radians.
    odometry_translation_sigma: 0.05
    odometry_rotation_sigma: 0.01
    # The radio's budget for this robot, in bytes a second. 0 is no cap.
    max_bytes_per_second: 0
