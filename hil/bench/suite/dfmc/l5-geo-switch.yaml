version: 1
description: One GEO sends type 0 on L5, and the other has wider bounds, which add by selector 1.
duration_s: 500
signals: [L1, L5]
sbas: {coverage: local, l5: true, geos: [131, 133]}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_fields, geo: 131, type: 32, values: {scale_exponent: 5, diagonal: [0, 0, 0, 3],
     off_diagonal: 0}}
  - {kind: l5_fields, geo: 131, type: 37, values: {degradation_selector: 1, r_corr_m_s: 0.01}}
  - {kind: l5_mt0, start_s: 450, duration_s: 4, geo: 133}
checks:
  rule: >-
    After a type 0 the device changes to another GEO, and uses the data of that GEO alone.
  from_s: 420
