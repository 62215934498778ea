# One robot's keyframes by index, in the map frame that frame_id names.
std_msgs/Header header
uint16 robot
uint64 revision   # as in Status

uint32[] indices  # ascending
int64[] stamps    # nanoseconds on the robot's own clock; -1 where unknown
float64[] poses   # 7 a keyframe: x, y, z (m), qx, qy, qz, qw

# The rejected closures that touch this robot.
uint32[] rejected_ends   # 4 a closure: from robot, from index, to robot, to index
float64[] rejected_poses # 7 a closure: its measurement
