name: maxwell-bcap0025
datasheet: Maxwell HC series, 1013793.9 (thermal figures estimated)
rated_voltage: 2.7 V
max_voltage: 2.85 V
capacitance: 25 F
esr: 42 mΩ
leakage: 45 µA
test_current: 2.5 A
max_continuous_current: 4.5 A
min_temperature: -40 °C
max_temperature: 65 °C
thermal_resistance: 46 K/W
heat_capacity: 6 J/K
simulation:
  capacitance: 26 F
  esr: 28.5 mΩ
  life: 1000 h
