version: 1
description: Four L5 messages in a row are lost.
duration_s: 520
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_messages_lost, start_s: 450, duration_s: 4}
checks:
  rule: >-
    After 4 s without a valid message all DFREIs time out, and precision approach stops.
  from_s: 420
  reactions:
    # The last good frame leaves at 449 s and has come by 450.12 s. Four seconds pass.
    - {at_s: 454.12, expect: no-service}
