version: 1
title: Losing G21 and Cold Bay
frequency: single
grid: {lat_deg: [20, 72], lon_deg: [-170, -60], step_deg: 1}
time: {start: 2020-01-01, duration_s: 86400, step_s: 300}
regions:
  - conus
  - alaska
  - {name: West coast, lat_deg: [32, 49], lon_deg: [-125, -117]}
configurations:
  - name: All working
  - name: Two out
    outages: [G21, {of: CDB, from_s: 21600, duration_s: 7200}]
