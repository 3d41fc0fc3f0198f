name: six-step
description: The manufacturers' two-cycle test with a 5 s rebound; the second cycle counts
parameters: {current: datasheet}
steps:
  - repeat:
      times: 2
      steps:
        - rest: {for: 10 s}
        - charge: {current: $current, to: 100 %}
        - rest: {for: 5 s}
        - rest: {for: 10 s}
        - discharge: {current: $current, to: 50 %}
        - rest: {for: 5 s}
