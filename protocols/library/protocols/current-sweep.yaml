name: current-sweep
description: The same charge, hold and discharge at several currents (Kopka 2015)
parameters:
  currents: [5 A, 7.5 A, 10 A, 12.5 A, 15 A, 17.5 A, 20 A]
  to: 2.5 V
  hold: 1 min
  pause: 30 min
steps:
  - sweep:
      parameter: current
      values: $currents
      steps:
        - charge: {current: $current, to: $to}
        - rest: {for: 5 s}
        - hold: {voltage: measured, for: $hold}
        - discharge: {current: $current, to: 10 %}
        # Lets the slow branches empty, so that each current meets the cell as the first did.
        - rest: {for: $pause}
