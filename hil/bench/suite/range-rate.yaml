version: 1
description: Clocks drift under MT7's index 0. Then G05 gets index 15, and the fast corrections pause.
duration_s: 530
signals: L1
sbas:
  coverage: local
  grid_again_s: 305
  corrections:
    - {satellites: G02, fast_m: -100, fast_rate_m_s: 0.4}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: fields, type: 7, start_s: 440, duration_s: 30, at_once: true, values: {ai: 0}}
  - {kind: fields, type: 7, start_s: 470, at_once: true, values: {ai: 15}, satellites: G05}
  - {kind: messages_nulled, start_s: 486, duration_s: 16, types: [2, 3]}
checks:
  rule: >-
    Under index 0 no range rate is applied. None is formed over more than the shortest I_fc of
    any satellite.
  from_s: 420
