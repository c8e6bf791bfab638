version: 1
description: GPS sends new ephemerides at 450 s, and the corrections follow two minutes later.
start: 2025-03-01 17:52:30
duration_s: 860
signals: L1
sbas: {coverage: local, grid_again_s: 305}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
checks:
  requirements: [A10-B-3.5.8.1.1]
  rule: >-
    The old ephemeris stays in use until a long-term correction names the new IODE, so the
    service holds.
  from_s: 420
