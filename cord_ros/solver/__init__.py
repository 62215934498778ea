"""The integrator, its mass matrix, initialisation and the centralised reference."""
