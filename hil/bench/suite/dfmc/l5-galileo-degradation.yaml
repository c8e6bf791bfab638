version: 1
description: MT37 has large terms for Galileo alone, and then for GPS alone. The week ends at 480 s.
duration_s: 660
signals: [L1, L5]
start: 2025-07-05 23:52:00
orbits: gps31
antenna: {lat_deg: 20, lon_deg: -100, height_m: 300}
multipath: false
ionosphere: {activity: 0.1}
sbas:
  coverage: local
  error_share: 0
  l5: {galileo: true}
  corrections:
    - {satellites: [G01, G08, G22, E13, E14, E15], clock_rate_m_s: 0.01}
faults:
  - {kind: l5_fields, type: 37, start_s: 441, duration_s: 60, at_once: true,
     values: {i_corr_s: [216, 216, 36, 216, 216, 216], c_corr_m: [0, 0, 1.3, 0, 0, 0],
     r_corr_m_s: [0, 0, 0.026, 0, 0, 0]}}
  - {kind: l5_fields, type: 37, start_s: 501, duration_s: 60, at_once: true,
     values: {i_corr_s: [36, 216, 216, 216, 216, 216], c_corr_m: [1.3, 0, 0, 0, 0, 0],
     r_corr_m_s: [0.026, 0, 0, 0, 0, 0]}}
  - {kind: l5_iod_mismatch, start_s: 561, iod: iodn, satellites: [E13, E14, E15, E19, E20, E21]}
checks:
  rule: >-
    Each system degrades by its own terms of MT37, and a correction goes with its IODnav alone.
  from_s: 435
