# Swarm-SLAM's front-end: cslam_common_interfaces. Run robot N's node in the namespace /rN.
/**:
  ros__parameters:
    frontend: swarm_slam
    # false for its stereo and RGB-D front-ends, true for its lidar front-end.
    invert_closures: false
    # The frame that its closures are between: its frontend.sensor_base_frame_id, or else the
    # frame of its images or scans. Empty if that is the odometry's child frame.
    closure_frame: ""
    # Its messages have no covariance. These are the values that its own back-end assumes.
    odometry_translation_sigma: 0.1
    odometry_rotation_sigma: 0.01
    closure_translation_sigma: 0.1
    closure_rotation_sigma: 0.01
