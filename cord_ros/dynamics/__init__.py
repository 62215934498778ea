"""CORD: the state, the two-level mass, the step and the covariances."""
