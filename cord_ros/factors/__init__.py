"""Keys, factors, their noise and their costs."""
