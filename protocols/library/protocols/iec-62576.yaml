name: iec-62576
description: Capacitance by energy and resistance by least squares, following IEC 62576
parameters: {charge: efficient-charge, discharge: efficient-discharge}
steps:
  - charge: {current: $charge, to: 100 %}
  - hold: {voltage: 100 %, for: 300 s}
  - discharge: {current: $discharge, to: 35 %}
