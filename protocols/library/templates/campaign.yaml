# A campaign says which cells get which stress, and how they are measured.
# Every quantity has its unit. `capbench check campaign.yaml --bench bench.yaml` names anything that is wrong.
name: my-campaign

cells:
  # `type` is a library name, a YAML file beside this one, or the ratings written in place:
  #   type: {name: my-cell, rated_voltage: 3 V, capacitance: 50 F, esr: 20 mΩ}
  - {id: A1, type: maxwell-bcap0350}
  - {id: A2, type: maxwell-bcap0350}

# A cell that passes one of these is disconnected until you acknowledge it. The others carry on.
limits: {max_voltage: 2.85 V, max_current: 12 A, max_temperature: 70 °C}
# overstress: true              # needed to go beyond the cell's datasheet

aging:
  temperature: 65 °C
  voltage: 2.7 V
  # Or cycle instead of holding a voltage (each cell then needs a source of its own):
  # cycle: {current: 10 A, between: [50 %, 100 %]}

checkpoints:
  # Only time at that temperature and voltage counts. A list works too: at: [0 h, 100 h, 500 h]
  every: 7 d
  # Cells are discharged, brought to this temperature and left to soak before they are measured.
  temperature: 25 °C
  soak: 30 min
  # working_hours: {days: [mon, tue, wed, thu, fri], from: "08:00", to: "17:00"}
  protocols:
    # From the library, with its parameters:
    - {use: cc-cv-discharge, with: {current: 10 A, hold: 30 min}}
    # Or written in place:
    - name: slow-discharge
      steps:
        - charge: {current: 10 A, to: 100 %}      # % of the rated voltage
        - hold: {voltage: 100 %, for: 5 min}
        - discharge: {current: 3.5 A, to: 30 %, sample: 100 Hz}

end:
  after: 42 d
  at_end_of_life: true          # take a cell out once it has lost 20 % of C or doubled its ESR
