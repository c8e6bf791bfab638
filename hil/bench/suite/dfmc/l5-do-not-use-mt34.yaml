version: 1
description: G02 is marked do not use by DFRECI 3 in MT34.
duration_s: 560
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: dfrei, start_s: 450, duration_s: 40, satellites: G02, dfrei: 15, alert: mt34}
checks:
  rule: >-
    A satellite leaves the solution at the first message with DFRECI 3 in MT34.
  from_s: 420
  reactions:
    # The first frame leaves at 450 s, and its last bit comes 1.12 s later.
    - {at_s: 451.12, expect: satellites-out, satellites: G02}
