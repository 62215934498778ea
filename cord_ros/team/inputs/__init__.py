"""A robot's measurements, from their arrival to its own poses."""
