version: 1
description: MT34 raises every DFREI by one, again and again.
duration_s: 560
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: dfrei_raised, start_s: 450, duration_s: 60}
checks:
  rule: >-
    DFRECI 2 means the stored DFREI plus one. Repeats do not add up.
  from_s: 420
  reactions:
    # The first frame leaves at 450 s, and its last bit comes 1.12 s later.
    - {at_s: 451.12, expect: higher-level}
