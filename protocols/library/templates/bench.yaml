# A bench says what is wired to what. This one is simulated: for a real one, give each instrument
# its `driver` and `address`, and run `capbench doctor bench.yaml`. The campaign stays as it is.
name: my-bench

instruments:
  source: {driver: sim-source, max_current: 20 A}     # charges and discharges, one cell at a time
  supply: {driver: sim-supply, max_current: 3 A}      # holds all cells at the aging voltage
  daq: {driver: sim-daq}                              # inputs and relay lines
  oven: {driver: sim-chamber}

channels:
  - name: A1
    source: source
    relay: {instrument: daq, line: 0}
    chamber: oven
    # A signal is (reading - offset) / (divider · gain · shunt).
    voltage: {instrument: daq, input: ai0, range: 2 V, divider: 1/2}
    current: {instrument: daq, input: ai7, range: 200 mV, shunt: 10 mΩ}
    temperature: {instrument: daq, input: tc0}
    float:
      source: supply
      relay: {instrument: daq, line: 1}
      resistance: 100 mΩ
      current: {instrument: daq, input: ai1, range: 100 mV, shunt: 100 mΩ}   # for leakage during aging
  - name: A2
    source: source
    relay: {instrument: daq, line: 2}
    chamber: oven
    voltage: {instrument: daq, input: ai2, range: 2 V, divider: 1/2}
    current: {instrument: daq, input: ai7, range: 200 mV, shunt: 10 mΩ}
    temperature: {instrument: daq, input: tc1}
    float:
      source: supply
      relay: {instrument: daq, line: 3}
      resistance: 100 mΩ
      current: {instrument: daq, input: ai3, range: 100 mV, shunt: 100 mΩ}

# Trips, prompts, checkpoints and a daily heartbeat, to any service that Apprise knows.
# These are never copied into a campaign's folder.
# alerts:
#   urls: ["mailto://user:password@example.org"]

# Rehearse what goes wrong:
# simulation:
#   faults:
#     - {kind: chamber-outage, at: 100 h, lasts: 2 h}
#     - {kind: open-sense, target: A2, at: 300 h}
