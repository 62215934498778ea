# Wi-Fi in one room. Lengths are in ticks, 50 ms each at the default rate.
/**:
  ros__parameters:
    delay: 0
    jitter: 1
    loss: 0.01
