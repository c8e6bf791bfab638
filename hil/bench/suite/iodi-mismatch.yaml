version: 1
description: Grid delays name a mask that was never sent.
duration_s: 920
signals: L1
sbas: {coverage: local}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: iod_mismatch, start_s: 450, iod: iodi}
checks:
  rule: >-
    Delays whose IODI matches no mask are not used, so the old ones time out after 600 s.
  from_s: 420
  reactions:
    # The last usable MT26 with 110° W leaves at 279 s: 279 + 1.12 + 600.
    - {at_s: 880.12, expect: satellites-out, satellites: [G14, G24]}
