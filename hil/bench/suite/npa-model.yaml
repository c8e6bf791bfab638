version: 1
description: There is no grid, and the ionosphere is that of a strong GPS model, whose terms come at 425 s.
duration_s: 480
signals: L1
start: 2025-07-01 19:08:19
orbits: gps31
antenna: {lat_deg: 30, lon_deg: -75, height_m: 300}
multipath: false
rf_simulator: true
ionosphere: {model_scale: 10}
sbas: {coverage: local}
faults:
  - {kind: messages_nulled, start_s: 0, types: [18, 26]}
  - {kind: mt27, start_s: 10, inside_index: 6, south_deg: 20, north_deg: 40, west_deg: -85,
     east_deg: -65}
checks:
  rule: >-
    Without the grid, the position takes the delay of the GPS model, and its bound is at least a
    fifth of that. MT27 holds in NPA too.
  from_s: 435
  operation: LNAV
