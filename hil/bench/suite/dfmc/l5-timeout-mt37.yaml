version: 1
description: Null messages replace the degradation parameters (MT37).
duration_s: 780
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_withheld, start_s: 450, duration_s: 260, types: 37}
checks:
  rule: >-
    In precision approach the degradation parameters (MT37) may be used for 240 s after
    reception, and no longer.
  from_s: 420
  reactions:
    # The last one leaves at 439 s: 439 + 1.12 + 240.
    - {at_s: 680.12, expect: no-service}
