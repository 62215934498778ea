"""Submaps, and the occupancy grid that is drawn from them."""
