version: 1
description: Another GEO in slot 130 has an MT32 with the IODN of G02. MT32 is of the earlier edition.
duration_s: 500
signals: [L1, L5]
sbas: {coverage: local, l5: {edition: ed259, idle_slots: [130]}}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_fields, type: 32, start_s: 451, duration_s: 1, at_once: true, values: {slot: 130,
     iodn: 570, db_m: 30}}
checks:
  rule: >-
    A correction for a satellite of another system is applied to none of GPS.
  from_s: 420
