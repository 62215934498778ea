# No emulation: what a real robot runs.
/**:
  ros__parameters:
    delay: 0
    jitter: 0
    loss: 0.0
