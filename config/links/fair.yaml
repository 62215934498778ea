# A loaded mesh. Lengths are in ticks, 50 ms each at the default rate.
/**:
  ros__parameters:
    delay: 1
    jitter: 2
    loss: 0.1
