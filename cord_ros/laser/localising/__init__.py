"""Where a robot is in a map that it already has."""
