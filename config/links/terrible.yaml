# Underground, with outages. Lengths are in ticks, 50 ms each at the default rate.
/**:
  ros__parameters:
    delay: 5
    jitter: 25
    loss: 0.4
    burst_chance: 0.02
    burst_length: 10.0
    outage_chance: 0.001
    outage_length: 300.0
