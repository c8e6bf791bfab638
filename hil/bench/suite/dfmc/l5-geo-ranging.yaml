version: 1
description: The GEO ranges and weighs much. Its DFREI and degradation change, the day ends, and its orbit times out.
duration_s: 760
signals: [L1, L5]
start: 2025-07-05 23:52:00
orbits: gps31
antenna: {lat_deg: 20, lon_deg: -100, height_m: 300}
multipath: false
ionosphere: {activity: 0.1}
sbas:
  coverage: local
  error_share: 0
  l5:
    geo_ranging: {eccentricity: 0.002, i_rad: 0.05, i_dot_rad_s: 2.0e-8, perigee_rad: 0.2,
      m0_rad: 0.4, cuc_rad: 1.0e-4, cus_rad: 0.6e-4, agf0_m: 90000, agf1_m_s: 0.7}
faults:
  - {kind: l5_fields, type: 32, values: {dfrei: 11}}
  - {kind: l5_fields, type: 35, values: {dfrei: 11}}
  - {kind: l5_fields, type: 35, values: {dfrei: 0}, satellites: S31}
  - {kind: l5_fields, type: 40, values: {dfrei: 0}}
  - {kind: l5_fields, type: 40, start_s: 451, duration_s: 1, at_once: true, values: {dfrei: 13}}
  - {kind: l5_fields, type: 37, start_s: 471, at_once: true, values: {i_valid_mt39_40_s: 120,
     i_corr_s: [216, 216, 216, 216, 36, 216], c_corr_m: [0, 0, 0, 0, 1.3, 0],
     r_corr_m_s: [0, 0, 0, 0, 0.026, 0]}}
  - {kind: l5_fields, type: 37, start_s: 525, duration_s: 66, at_once: true,
     values: {r_corr_m_s: [0, 0, 0, 0, 0.051, 0]}}
  - {kind: l5_fields, type: 40, start_s: 525, duration_s: 66, values: {delta_rcorr_raw: 5}}
  - {kind: l5_withheld, start_s: 604, types: [39, 40]}
checks:
  rule: >-
    A GEO is ranged on by MT39 and MT40 of one IODG, with MT37's terms and I_VALID for SBAS.
  from_s: 435
