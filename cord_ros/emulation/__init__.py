"""Lossy links and range-limited radios, for the node and the simulator alike."""
