version: 1
description: Long-term corrections for slot 34, which no GPS satellite fills, have the IODE of G02, which is in slot 2.
duration_s: 770
signals: L1
sbas: {manner: egnos, coverage: local, iodp: 0}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: fields, type: 25, start_s: 665, duration_s: 20, at_once: true, values: {velocity_code: 0,
     slot: 34, iode: 58, iodp: 0, daf0_s: 1.0e-7}}
  - {kind: fields, type: 25, start_s: 700, duration_s: 20, at_once: true, values: {velocity_code: 1,
     slot: 34, iode: 58, iodp: 0, daf0_s: 1.0e-7}}
  - {kind: fields, type: 24, start_s: 735, duration_s: 6, values: {velocity_code: 0,
     slot: 34, iode: 58, iodp: 0, daf0_s: 1.0e-7}}
  - {kind: fields, type: 24, start_s: 750, duration_s: 6, values: {velocity_code: 1,
     slot: 34, iode: 58, iodp: 0, daf0_s: 1.0e-7}}
checks:
  rule: >-
    A correction is applied to the satellite of its slot, and to no other.
  from_s: 660
