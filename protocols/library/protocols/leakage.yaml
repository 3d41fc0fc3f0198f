name: leakage
description: Current after a long hold at rated voltage; a shorter hold is extrapolated to 72 h
parameters: {current: class-3, hold: 72 h}
steps:
  - charge: {current: $current, to: 100 %}
  - hold: {voltage: 100 %, for: $hold}
