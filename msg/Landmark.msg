# A beacon, a point or a tag, in the map frame.
string name
bool oriented  # the orientation is known too, as of a tag
# The covariance is along the map's axes. All zero means unknown, as it is in a node's output.
geometry_msgs/PoseWithCovariance pose
