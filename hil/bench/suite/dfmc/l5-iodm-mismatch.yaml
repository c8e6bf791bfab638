version: 1
description: The integrity messages name a mask that was never sent.
duration_s: 540
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_iod_mismatch, start_s: 450, duration_s: 30, iod: iodm}
checks:
  rule: >-
    An integrity message counts only with a mask of its IODM, so the DFREIs time out after 12 s.
  from_s: 420
  reactions:
    # The last good one leaves at 444 s: 444 + 1.12 + 12.
    - {at_s: 457.12, expect: satellites-out, satellites: G02}
