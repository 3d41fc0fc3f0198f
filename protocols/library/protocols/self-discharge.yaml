name: self-discharge
description: Voltage kept on open circuit, following IEC 62391-1
parameters: {current: class-3, hold: 8 h, open: 24 h}
steps:
  - charge: {current: $current, to: 100 %}
  - hold: {voltage: 100 %, for: $hold}
  - rest: {for: $open}
