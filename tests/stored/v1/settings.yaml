version: 1
user:
  airborne_noise: aad-b
  elevation_mask_deg: 7.5
sbas.mt0: as-mt2
output: {report: false, satellites_interval_s: 10}
