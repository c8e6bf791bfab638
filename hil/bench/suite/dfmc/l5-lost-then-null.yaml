version: 1
description: Four L5 messages are lost just after the DFREIs, and null messages follow.
duration_s: 490
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_messages_lost, start_s: 445, duration_s: 4}
  - {kind: l5_withheld, start_s: 449, duration_s: 7, types: [32, 35]}
checks:
  rule: >-
    DFREIs that lost messages have voided do not come back with the signal.
  from_s: 420
