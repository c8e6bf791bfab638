version: 1
description: There is no grid, and the corrections are large.
duration_s: 470
signals: L1
start: 2025-07-01 19:08:19
orbits: gps31
antenna: {lat_deg: 30, lon_deg: -60, height_m: 300}
multipath: false
ionosphere: {activity: 0.5}
sbas:
  coverage: local
  error_share: 0
  corrections:
    - {satellites: [G01, G04, G07, G10, G13, G16, G19, G22, G25, G28, G31], dx_m: 60, dy_m: 50,
       dz_m: -70, fast_m: 20}
    - {satellites: [G02, G05, G08, G11, G14, G17, G20, G23, G26, G29, G32], clock_m: 30,
       fast_m: -25}
faults:
  - {kind: messages_nulled, start_s: 0, types: [18, 26]}
  - {kind: fields, type: 28, values: {scale_exponent: 5, diagonal: [0, 0, 0, 3], off_diagonal: 0}}
checks:
  rule: >-
    In NPA too, the position has the fast and long-term corrections, and the level has δUDRE.
  from_s: 435
  operation: LNAV
