# Measurements in any order. Repeats are harmless.
std_msgs/Header header
Factor[] factors
