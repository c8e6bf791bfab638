version: 1
description: The carrier of G02 slips by 100 cycles, and the receiver flags it.
duration_s: 480
signals: L1
sbas: {coverage: local, grid_again_s: 305}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: cycle_slip, start_s: 450, satellites: G02, cycles: 100, flagged: true}
checks:
  rule: >-
    A smoothing filter starts anew at a slip, so that the slip does not enter the position.
  from_s: 420
  # A device may leave G02 out while that filter settles.
  margin_percent: 100
