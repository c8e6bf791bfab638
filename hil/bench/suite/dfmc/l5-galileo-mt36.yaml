version: 1
description: Idle slots push Galileo into MT36, under IODM 3. Its DFREIs rise, and E14 is marked do not use.
duration_s: 580
signals: [L1, L5]
start: 2025-07-05 22:00:00
orbits: gps31
antenna: {lat_deg: 20, lon_deg: -100, height_m: 300}
multipath: false
ionosphere: {activity: 0.1}
sbas:
  coverage: local
  error_share: 0
  l5:
    galileo: true
    idle_slots: [18, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50, 51, 52, 53, 54, 55, 56, 57,
                 58, 59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 69, 131, 159, 195]
faults:
  - {kind: l5_fields, type: 31, values: {iodm: 3}}
  - {kind: l5_fields, type: 35, values: {iodm: 3}}
  - {kind: l5_fields, type: 36, values: {iodm: 3}}
  - {kind: dfrei, start_s: 450, duration_s: 18, satellites: E14, dfrei: 15}
  - {kind: l5_fields, type: 36, start_s: 480, duration_s: 12, values: {dfrei: 11}}
  - {kind: dfrei, start_s: 504, duration_s: 12, satellites: E14, dfrei: 15, alert: mt34}
  - {kind: l5_fields, type: 34, values: {iodm: 3}}
  - {kind: l5_fields, type: 36, start_s: 540, duration_s: 24, values: {iodm: 2}}
checks:
  rule: >-
    MT36 has the DFREIs of indices 54 to 92, and counts only with a mask of its IODM.
  from_s: 435
  reactions:
    # The first frame leaves at 450 s, and its last bit comes 1.12 s later.
    - {at_s: 451.12, expect: satellites-out, satellites: E14, name: MT36}
    - {at_s: 505.12, expect: satellites-out, satellites: E14, name: MT34}
