name: stress-matrix
description: Three temperatures by two voltages, four cells each, for a lifetime forecast
cells:
  - {id: A1, type: maxwell-bcap0350, aging: &a1 {temperature: 50 °C, voltage: 2.7 V}}
  - {id: A2, type: maxwell-bcap0350, aging: *a1}
  - {id: A3, type: maxwell-bcap0350, aging: *a1}
  - {id: A4, type: maxwell-bcap0350, aging: *a1}
  - {id: A5, type: maxwell-bcap0350, aging: &a2 {temperature: 50 °C, voltage: 2.85 V}}
  - {id: A6, type: maxwell-bcap0350, aging: *a2}
  - {id: A7, type: maxwell-bcap0350, aging: *a2}
  - {id: A8, type: maxwell-bcap0350, aging: *a2}
  - {id: B1, type: maxwell-bcap0350, aging: &b1 {temperature: 60 °C, voltage: 2.7 V}}
  - {id: B2, type: maxwell-bcap0350, aging: *b1}
  - {id: B3, type: maxwell-bcap0350, aging: *b1}
  - {id: B4, type: maxwell-bcap0350, aging: *b1}
  - {id: B5, type: maxwell-bcap0350, aging: &b2 {temperature: 60 °C, voltage: 2.85 V}}
  - {id: B6, type: maxwell-bcap0350, aging: *b2}
  - {id: B7, type: maxwell-bcap0350, aging: *b2}
  - {id: B8, type: maxwell-bcap0350, aging: *b2}
  - {id: C1, type: maxwell-bcap0350, aging: &c1 {temperature: 70 °C, voltage: 2.7 V}}
  - {id: C2, type: maxwell-bcap0350, aging: *c1}
  - {id: C3, type: maxwell-bcap0350, aging: *c1}
  - {id: C4, type: maxwell-bcap0350, aging: *c1}
  - {id: C5, type: maxwell-bcap0350, aging: &c2 {temperature: 70 °C, voltage: 2.85 V}}
  - {id: C6, type: maxwell-bcap0350, aging: *c2}
  - {id: C7, type: maxwell-bcap0350, aging: *c2}
  - {id: C8, type: maxwell-bcap0350, aging: *c2}
limits: {max_voltage: 2.9 V, max_current: 12 A, max_temperature: 78 °C}
overstress: true  # 70 °C is above this cell's rating, on purpose
aging: {sample: 5 min}
checkpoints:
  at: [0 h, 100 h, 250 h, 500 h, 750 h, 1000 h]
  temperature: 25 °C
  protocols:
    - {use: cc-cv-discharge, with: {hold: 5 min}}
