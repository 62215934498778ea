# Where a sensor saw a landmark, or a teammate's base.

string landmark  # its name, which the whole team shares. Empty for a teammate
uint16 peer      # the teammate's id

bool oriented  # the whole pose was measured, as of a tag. Else the orientation is unused
# In the array's frame, with the covariance along the axes of that. All zero means unknown.
geometry_msgs/PoseWithCovariance pose

# As in Range.
uint32 BY_STAMP=4294967295
uint32 index 4294967295
uint32 peer_index 4294967295
builtin_interfaces/Time peer_stamp
