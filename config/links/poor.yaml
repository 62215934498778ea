# The edge of range, with fades. Lengths are in ticks, 50 ms each at the default rate.
/**:
  ros__parameters:
    delay: 2
    jitter: 8
    loss: 0.2
    burst_chance: 0.01
    burst_length: 10.0
