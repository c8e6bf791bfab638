version: 1
description: MT7, MT25, MT28 and MT26 in turn name a mask that was never sent, with harmful values.
duration_s: 560
signals: L1
sbas: {coverage: local, grid_again_s: 305, iodp: 0, iodi: 0}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: fields, type: 7, start_s: 440, duration_s: 15, at_once: true, values: {iodp: 1, ai: 0}}
  - {kind: fields, type: 25, start_s: 455, duration_s: 30, at_once: true, values: {iodp: 2, dz_m: 30}}
  - {kind: fields, type: 28, start_s: 485, duration_s: 30, at_once: true, values: {iodp: 3,
     diagonal: 0, off_diagonal: 0}}
  - {kind: fields, type: 26, start_s: 515, duration_s: 30, at_once: true, values: {iodi: 1, givei: 0}}
checks:
  rule: >-
    Every type is used only with the mask of its own IODP or IODI.
  from_s: 420
