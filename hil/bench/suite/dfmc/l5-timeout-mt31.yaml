version: 1
description: Null messages replace the mask (MT31).
duration_s: 1140
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_withheld, start_s: 450, duration_s: 620, types: 31}
checks:
  rule: >-
    In precision approach the mask (MT31) may be used for 600 s after reception, and no longer.
  from_s: 420
  reactions:
    # The last one leaves at 437 s: 437 + 1.12 + 600.
    - {at_s: 1038.12, expect: no-service}
