# The ranges of one moment. frame_id is the antenna's frame, or empty for the robot's base.
std_msgs/Header header
geometry_msgs/Point antenna  # in that frame. Teammates' ranges are taken to end there too
bool planar                  # every antenna and beacon is at one height, so the problem is 2D
Range[] ranges
