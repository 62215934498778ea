# The link to one neighbour.
uint16 robot

uint8 LIVE=0     # stepping together
uint8 SLOW=1     # heard both ways, too late to wait for
uint8 ONE_WAY=2  # heard, but it does not hear this robot
uint8 SILENT=3
uint8 state

float64 age         # seconds since it was last heard; infinite if never
float64 loss        # share of the datagrams to it that were lost lately
float64 round_trip  # seconds
