name: current-sweep
description: Capacitance and ESR of a 1200 F cell from 5 to 20 A (Kopka 2015)
cells:
  - {id: A1, type: maxwell-bcap1200}
limits: {max_voltage: 2.75 V, max_current: 25 A, max_temperature: 45 °C}
checkpoints:
  temperature: 25 °C
  protocols: [current-sweep]
