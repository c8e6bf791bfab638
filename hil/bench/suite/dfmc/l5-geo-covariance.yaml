version: 1
description: The sender ranges from an inclined orbit, and MT40's covariance goes through its elements.
duration_s: 591
signals: [L1, L5]
start: 2025-07-05 21:00:00
orbits: gps31
antenna: {lat_deg: 35, lon_deg: -135, height_m: 300}
multipath: false
ionosphere: {activity: 0.1}
sbas: {coverage: local, error_share: 0, l5: {geo_ranging: {i_rad: 2.3, perigee_rad: 0.8}}}
faults:
  - {kind: l5_fields, type: 32, values: {dfrei: 11}}
  - {kind: l5_fields, type: 35, values: {dfrei: 11}}
  - {kind: l5_fields, type: 35, values: {dfrei: 0}, satellites: S31}
  - {kind: l5_fields, type: 40, values: {dfrei: 0}}
  - {kind: l5_fields, type: 37, values: {dfre_steps: [0]}}
  - {kind: l5_fields, type: 40, start_s: 447, duration_s: 24, at_once: true, values: {scale_exponent: 0,
     diagonal: [300, 300, 0, 0], off_diagonal: [400, -400, -400, -400, -400, -400]}}
  - {kind: l5_fields, type: 40, start_s: 471, duration_s: 24, at_once: true, values: {scale_exponent: 0,
     diagonal: [0, 0, 400, 0], off_diagonal: [-400, 400, 400, 400, 400, 300]}}
  - {kind: l5_fields, type: 40, start_s: 495, duration_s: 24, at_once: true, values: {scale_exponent: 2,
     diagonal: [500, 500, 500, 0], off_diagonal: [-100, 100, 60, 150, 80, -120]}}
  - {kind: l5_fields, type: 40, start_s: 519, duration_s: 24, at_once: true, values: {scale_exponent: 1,
     diagonal: [150, 150, 150, 0], off_diagonal: [0, 0, 400, 0, 400, -400]}}
  - {kind: l5_fields, type: 40, start_s: 543, duration_s: 24, at_once: true, values: {scale_exponent: 0,
     diagonal: [0, 0, 0, 400], off_diagonal: [0, 0, 0, 0, 0, 0]}}
  - {kind: l5_fields, type: 40, start_s: 567, duration_s: 24, at_once: true, values: {scale_exponent: 7,
     diagonal: [1, 1, 1, 2], off_diagonal: [0, 0, 0, 0, 0, 0]}}
checks:
  rule: >-
    The GEO's δDFRE follows each element of MT40, and its scale factor.
  from_s: 435
