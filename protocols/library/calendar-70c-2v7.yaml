name: calendar-70c-2v7
description: Calendar aging at 70 °C and 2.7 V, with staircases for the pore model (Elmejdoubi 2014)
cells:
  - {id: A1, type: maxwell-bcap0350}
limits: {max_voltage: 2.85 V, max_current: 25 A, max_temperature: 78 °C}
overstress: true  # 70 °C is above this cell's rating, on purpose
aging: {temperature: 70 °C, voltage: 2.7 V}
checkpoints:
  at: [0 h, 115 h, 230 h, 390 h]
  temperature: 25 °C
  protocols: [cc-cv-discharge, staircase]
