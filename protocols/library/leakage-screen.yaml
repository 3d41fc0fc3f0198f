name: leakage-screen
description: Four 350 F cells charged at 1 A and held for 14 h, extrapolated to 72 h (Hao 2013)
cells:
  - {id: A1, type: maxwell-bcap0350}
  - {id: A2, type: maxwell-bcap0350}
  - {id: A3, type: maxwell-bcap0350}
  - {id: A4, type: maxwell-bcap0350}
limits: {max_voltage: 2.8 V, max_current: 12 A, max_temperature: 45 °C}
checkpoints:
  temperature: 25 °C
  protocols:
    - {use: leakage, with: {current: 1 A, hold: 14 h}}
