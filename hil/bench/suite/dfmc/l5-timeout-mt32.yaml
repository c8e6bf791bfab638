version: 1
description: Null messages replace the corrections (MT32) for G02.
duration_s: 780
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_withheld, start_s: 450, duration_s: 260, types: 32, satellites: G02}
checks:
  rule: >-
    In precision approach a correction (MT32) may be used for MT37's I_VALID, here 240 s, after
    reception, and no longer.
  from_s: 420
  reactions:
    # The last one leaves at 441 s: 441 + 1.12 + 240.
    - {at_s: 682.12, expect: satellites-out, satellites: G02}
