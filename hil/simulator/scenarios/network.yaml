version: 1
description: The 38 WAAS stations with three receivers each, and three GEOs, for ten minutes.
duration_s: 600
network: waas
sbas:
  geos: [131, 133, 135]
