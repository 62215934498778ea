# What one robot's back-end is doing. The frame_id is the map frame.
std_msgs/Header header
uint16 robot

bool converged
bool paused
uint64 ticks      # since the node started
uint64 inputs     # messages taken from the front-end's topics since then, good or bad
uint64 revision   # changes whenever the Estimate would

uint32 poses
uint64 frame        # robots with the same value share a map frame
int32 frame_robot   # whose start defined that frame, or -1 for the frame of the priors
bool tentative      # the frame is shared on too little evidence to be sure

float64 cost            # this robot's share of the team's cost
float64 kinetic_energy
float64 noise_scale     # estimated variance of closures over their stated variance
uint32 kept             # closures
uint32 rejected
uint32 waiting

uint64 bytes_sent   # to neighbours, without DDS, UDP and IP headers
LinkStatus[] links

string[] waiting_for  # plain sentences
string[] errors       # conditions that need a person
string[] faults       # the rules that have repaired or dropped an input
uint64[] fault_counts # and how often each has
