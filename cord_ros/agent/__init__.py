"""The stages of a robot's tick, and what it shows of itself."""
