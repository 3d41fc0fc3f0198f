name: iec-62391-1
description: Capacitance and DC resistance following IEC 62391-1, method 1A
# `current` is class-1 to class-4, worked out from the cell type, or any current.
parameters: {current: class-3, charge: efficient-charge, hold: 30 min}
steps:
  - charge: {current: $charge, to: 100 %}
  - hold: {voltage: 100 %, for: $hold}
  - discharge: {current: $current, to: 30 %}
