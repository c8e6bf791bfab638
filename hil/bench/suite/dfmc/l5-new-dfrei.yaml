version: 1
description: MT34 gives three satellites a much higher DFREI.
duration_s: 560
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: dfrei, start_s: 450, duration_s: 40, satellites: [G02, G05, G24], dfrei: 11, alert: mt34}
checks:
  rule: >-
    Each index that has DFRECI 1 takes the next of MT34's new DFREIs, at once.
  from_s: 420
  reactions:
    # The first frame leaves at 450 s, and its last bit comes 1.12 s later.
    - {at_s: 451.12, expect: higher-level}
