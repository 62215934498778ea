# One datagram from a robot to one neighbour. Only cord_ros nodes read and write these.
# No field is a time: robots' clocks are never compared.

uint8 protocol    # layout of `attachments`; a node drops versions that it does not know
uint16 sender
uint16 receiver
uint32 epoch      # drawn anew each time the sender starts
uint32 sequence   # counts the datagrams on this link
uint32 checksum   # CRC-32 of every other field

# The sender's poses that this neighbour needs, at one step of the dynamics, in `parts` datagrams.
uint64 step
uint16 part
uint16 parts      # 0: no poses here
uint64 frame      # the frame group that these poses are in
float64[] grid    # x, y, z of this part's origin, then the unit of `positions` (m)
uint32[] indices
int32[] positions     # 3 a pose, from the origin
int32[] rotations     # 3 a pose: the rotation vector, in units of 2^-29 rad
float32[] velocities  # 6 a pose: body twist a step, rotation first (rad, m)

# Acknowledgements, then pieces of closures, verdicts and coarse summaries.
uint8[] attachments
