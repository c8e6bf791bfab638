version: 1
description: The sender ranges from a retrograde ellipse. One MT39 is missed, and in NPA its orbit grows too old.
duration_s: 720
signals: [L1, L5]
start: 2025-07-05 22:00:00
orbits: gps31
antenna: {lat_deg: 60, lon_deg: -100, height_m: 300}
multipath: false
ionosphere: {activity: 0.1}
sbas:
  coverage: local
  error_share: 0
  l5:
    geo_ranging: {a_m: 33000000, eccentricity: 0.7, i_rad: 2.03, i_dot_rad_s: -2.0e-6,
      perigee_rad: -2.4, m0_rad: -1.6, cuc_rad: -1.0e-4, cus_rad: -1.2e-4, agf0_m: -200000,
      agf1_m_s: -0.9}
faults:
  - {kind: l5_fields, type: 32, values: {dfrei: 11}}
  - {kind: l5_fields, type: 35, values: {dfrei: 11}}
  - {kind: l5_fields, type: 35, values: {dfrei: 0}, satellites: S31}
  - {kind: l5_fields, type: 40, values: {dfrei: 0}}
  - {kind: l5_fields, type: 37, values: {i_valid_mt39_40_s: 72, c_er_m: 5}}
  - {kind: l5_withheld, start_s: 390, types: 37}
  - {kind: l5_withheld, start_s: 460, duration_s: 40, types: 39}
  - {kind: l5_withheld, start_s: 580, types: [39, 40]}
checks:
  rule: >-
    MT39 and MT40 describe any Keplerian orbit, and in NPA last half as long again.
  from_s: 435
