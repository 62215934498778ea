"""2D laser scans to factors and an occupancy grid. To the back-end, one more front-end."""
