# Swarm-SLAM's front-end: cslam_common_interfaces. Run robot N's node in the namespace /rN.
/**:
  ros__parameters:
    frontend: swarm_slam
    # false for its stereo and RGB-D front-ends, true for its lidar front-end.
    invert_closures: false
    # Its messages have no covariance. These are the values that its own back-end assumes.
    odometry_translation_sigma: 0.1
    odometry_rotation_sigma: 0.01
    closure_translation_sigma: 0.1
    closure_rotation_sigma: 0.01
