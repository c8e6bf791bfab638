version: 1
description: An approach on the L5 service, with no fault.
duration_s: 560
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
checks:
  rule: >-
    The levels are no lower than the rule gives, bound the errors, and give service throughout.
  from_s: 420
