name: maxwell-bcap1200
datasheet: Maxwell K2 series, 1015370.4
rated_voltage: 2.7 V
max_voltage: 2.85 V
capacitance: 1200 F
esr: 0.58 mΩ
leakage: 2.7 mA
test_current: 75 A
max_continuous_current: 110 A
min_temperature: -40 °C
max_temperature: 65 °C
thermal_resistance: 5.3 K/W
heat_capacity: 300 J/K
