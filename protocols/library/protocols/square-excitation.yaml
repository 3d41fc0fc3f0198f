name: square-excitation
description: ±δ toggled each 10 ms on several charging and discharging currents (Oukaour 2013)
parameters:
  current: 10 A
  levels: [5 A, 10 A, -5 A, -10 A]
  delta: 0.4 A
  each: 35 s
steps:
  - discharge: {current: $current, to: 30 %}
  - rest: {for: 30 s}
  - excite: {levels: $levels, delta: $delta, toggle: 10 ms, for: $each, between: [25 %, 100 %]}
