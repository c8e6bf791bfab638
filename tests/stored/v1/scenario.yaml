version: 1
description: Three minutes on a roof, with one satellite set to Do Not Use.
seed: 7
start: 2025-03-01 18:00:00
duration_s: 180
antenna: {name: roof, lat_deg: 35.393, lon_deg: -97.601, height_m: 370}
signals: [L1]
sbas: {coverage: local, geos: [133]}
taps: true
faults:
  - {kind: udrei, start_s: 172, duration_s: 8, satellites: G02, udrei: 15}
checks:
  operation: LPV-200
  reactions:
    - {at_s: 173.12, expect: satellites-out, satellites: G02}
