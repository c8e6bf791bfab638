version: 1
stations:
  - name: roof
    position: [35.393, -97.601, 370]
    receivers:
      - {url: roof.g3, profile: simulated-g3}
  - name: airport
    position: {lat_deg: 35.5, lon_deg: -97.5, height_m: 400}
sbas_sources:
  - {url: geo.ems, name: geo}
geo: 133
date: 2025-03-01
sqm: {smoothing_s: 12}
output: {report: false}
live: {deadline_s: 2, rotate_mb: 0.03, rotate_hourly: false}
