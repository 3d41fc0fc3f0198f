name: ripple
description: ESR of each cell from the ripple of its balancing resistor, during a hold (Shili 2016)
# 125 Hz rather than the article's 100 Hz, which is a harmonic of 50 Hz mains.
parameters: {frequency: 125 Hz, voltage: measured, each: 1 s, times: 1}
steps:
  - hold: {voltage: $voltage, for: 10 s}
  - repeat:
      times: $times
      steps:
        - ripple: {frequency: $frequency, for: $each}
