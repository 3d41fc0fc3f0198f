name: staircase
description: Steps of current up and down through half the rated voltage, for the pore model (Elmejdoubi 2014)
parameters:
  current: 10 A
  levels: [20 A, 10 A, 0 A, 15 A, 5 A, 20 A, 0 A, 10 A, 20 A, 0 A,
           -20 A, -10 A, 0 A, -15 A, -5 A, -20 A, 0 A, -10 A, -20 A, 0 A]
  dwell: 3 s
  sample: 1 kHz
steps:
  - discharge: {current: $current, to: 30 %}
  - charge: {current: $current, to: 32 %}
  - hold: {voltage: 32 %, for: 5 min}
  - rest: {for: 30 s}
  - staircase: {levels: $levels, dwell: $dwell, sample: $sample}
