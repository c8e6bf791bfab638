version: 1
description: Null messages replace the DFREIs (MT35).
duration_s: 540
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_withheld, start_s: 450, duration_s: 30, types: 35}
checks:
  rule: >-
    In precision approach a DFREI may be used for 12 s after reception, and no longer.
  from_s: 420
  reactions:
    # The last one leaves at 444 s: 444 + 1.12 + 12.
    - {at_s: 457.12, expect: satellites-out, satellites: G02}
