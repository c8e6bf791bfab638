version: 1
description: MT2 and MT3 have different IODFs, and MT6 alerts for the block of MT3 alone.
duration_s: 480
signals: L1
sbas: {coverage: local, grid_again_s: 305}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: fields, type: 2, start_s: 440, duration_s: 20, values: {iodf: 0}}
  - {kind: fields, type: 3, start_s: 440, duration_s: 20, values: {iodf: 1}}
  - {kind: udrei, start_s: 450, duration_s: 20, satellites: G24, udrei: 15, alert: mt6}
  - {kind: fields, type: 6, start_s: 450, duration_s: 4, values: {iodf: [0, 3]}}
checks:
  rule: >-
    Each IODF of an MT6 is for its own block of fast corrections.
  from_s: 420
  reactions:
    # The first frame leaves at 450 s, and its last bit comes 1.12 s later.
    - {at_s: 451.12, expect: satellites-out, satellites: G24}
