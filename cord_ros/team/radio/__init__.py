"""What crosses the air, and the state of each link."""
