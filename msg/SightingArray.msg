# The sightings of one moment. frame_id is the sensor's frame, or empty for the robot's base.
std_msgs/Header header
Sighting[] sightings
