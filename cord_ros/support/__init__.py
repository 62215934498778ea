"""Arrays, compiled kernels, sliced work and the limits of the process."""
