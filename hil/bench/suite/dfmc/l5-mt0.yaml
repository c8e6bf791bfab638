version: 1
description: The GEO sends type 0 four times on L5.
duration_s: 660
signals: [L1, L5]
sbas: {coverage: local, l5: true}
approach: {name: aircraft, lat_deg: 35.381, lon_deg: -97.589, height_m: 365, course_deg: 0}
faults:
  - {kind: l5_mt0, start_s: 450, duration_s: 4}
checks:
  rule: >-
    After a type 0 all data of that signal is discarded, and it is not used for a minute.
  from_s: 420
  reactions:
    # The first frame leaves at 450 s, and its last bit comes 1.12 s later.
    - {at_s: 451.12, expect: no-service}
