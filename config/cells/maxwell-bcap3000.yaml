name: maxwell-bcap3000
datasheet: Maxwell K2 series, 1015370.4
rated_voltage: 2.7 V
max_voltage: 2.85 V
capacitance: 3000 F
esr: 0.29 mΩ
leakage: 5.2 mA
test_current: 100 A
max_continuous_current: 210 A
min_temperature: -40 °C
max_temperature: 65 °C
thermal_resistance: 3.2 K/W
heat_capacity: 600 J/K
# Shili et al. (2016). The two come from different cells, which is why only their ratios are used.
esr_vs_temperature: [9.72e-9, -5.84e-7, 4.97e-4]
esr_vs_voltage: [1.12e-5, -5.98e-5, 2.41e-4]
simulation:
  esr: 0.28 mΩ
