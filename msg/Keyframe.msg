# A keyframe that the node cut from odometry. The header has its stamp and the odometry frame.
std_msgs/Header header
uint16 robot
uint32 index
geometry_msgs/Pose pose  # as odometry gave it
