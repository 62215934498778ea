# The distance from this robot's antenna to a teammate's, or to a beacon.

string landmark  # the beacon's name, which the whole team shares. Empty for a teammate
uint16 peer      # the teammate's id

float64 range     # metres
float64 variance  # square metres. Zero means unknown: closure_translation_sigma applies

# A front-end that has its own keyframes may name them. Left at BY_STAMP, the robot is where it
# was at the array's stamp, and the teammate is where it was at that moment.
uint32 BY_STAMP=4294967295
uint32 index 4294967295
uint32 peer_index 4294967295
builtin_interfaces/Time peer_stamp  # that moment on the teammate's clock. Zero means unknown
