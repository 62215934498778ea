std_msgs/Header header
Landmark[] landmarks

# In a node's output: radios were found to report scale times the distance, plus offset metres.
float64 range_scale 1.0
float64 range_offset
