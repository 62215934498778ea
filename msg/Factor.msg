# One measurement: the pose of the `to` end in the frame of the `from` end.
# A prior gives the `to` end in the map frame and ignores `from`.

uint8 ODOMETRY=0        # trusted, never rejected
uint8 CLOSURE=1
uint8 POSE_PRIOR=2
uint8 POSITION_PRIOR=3  # orientation unused; covariance along the map's axes
uint8 kind 1

# An end is named by its robot and its index. Left at BY_STAMP, it is the robot's pose at that
# stamp on its own clock. Beside an index, a stamp other than zero dates that keyframe.
uint32 BY_STAMP=4294967295
uint16 from_robot
uint32 from_index 4294967295
builtin_interfaces/Time from_stamp
uint16 to_robot
uint32 to_index 4294967295
builtin_interfaces/Time to_stamp

geometry_msgs/Pose pose  # metres

# Row-major over x, y, z, then rotation about x, y, z (m, rad), in the frame of the `to` end.
# All zero means unknown: the node's default sigmas apply. A planar measurement has 1e6 or more
# (or zero) for z, roll and pitch.
float64[36] covariance
