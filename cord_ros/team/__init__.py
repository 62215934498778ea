"""One robot's back-end: no I/O, no clock and no ROS."""
