name: cc-cv-discharge
description: Charge, open briefly, hold the voltage measured, discharge (Kopka 2015, Oukaour 2013)
parameters: {current: 10 A, to: 100 %, hold: 30 min}
steps:
  - charge: {current: $current, to: $to}
  - rest: {for: 5 s}
  - hold: {voltage: measured, for: $hold}
  - discharge: {current: $current, to: 30 %}
