name: calendar-60c-3v0
description: Calendar aging of a 350 F cell at 60 °C and 3.0 V (Oukaour 2013)
cells:
  - {id: A1, type: maxwell-bcap0350}
limits: {max_voltage: 3.05 V, max_current: 12 A, max_temperature: 68 °C}
overstress: true  # 3.0 V is above this cell's absolute maximum, on purpose
aging: {temperature: 60 °C, voltage: 3.0 V}
checkpoints:
  at: [0 h, 327 h, 536 h, 774 h]
  temperature: 25 °C
  protocols: [cc-cv-discharge, square-excitation]
