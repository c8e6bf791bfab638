version: 1
description: Galileo is corrected too, and its corrections and small ephemeris terms are large.
duration_s: 600
signals: [L1, L5]
start: 2025-07-05 19:49:00
orbits: gps31
antenna: {lat_deg: 20, lon_deg: -100, height_m: 300}
receiver: {mask_deg: 20}
multipath: false
ionosphere: {activity: 0.1}
small_terms_scale: 60
sbas:
  coverage: local
  error_share: 0
  l5: {galileo: true}
  corrections:
    - {satellites: [E01, E04, E07, E10, E13, E16, E19, E22], dx_m: 20, dy_m: -25, dz_m: 20,
       clock_m: -28, dvx_m_s: 0.03, dvy_m_s: -0.025, dvz_m_s: 0.02, clock_rate_m_s: -0.025}
    - {satellites: [E02, E05, E08, E11, E14, E17, E20, E23], dx_m: -20, dy_m: 30, dz_m: -24,
       clock_m: 20, dvx_m_s: -0.05, dvy_m_s: 0.03, dvz_m_s: -0.03, clock_rate_m_s: 0.02}
faults:
  # GPS weighs little, so that the position hangs on Galileo.
  - {kind: dfrei, start_s: 0, dfrei: 11, alert: none, satellites: [G01, G02, G03, G04, G05, G06, G07,
     G08, G09, G10, G11, G12, G13, G14, G15, G16, G17, G19, G20, G21, G22, G23, G24, G25, G26, G27,
     G28, G29, G30, G31, G32]}
  - {kind: l5_withheld, start_s: 480, types: 32}
checks:
  rule: >-
    Galileo's ranges follow F/NAV and MT32, with a receiver clock of their own.
  from_s: 435
