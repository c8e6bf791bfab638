version: 1
description: A bias that harms only a user who lacks one satellite trips the chi-square monitor.
start: 2025-03-03 06:32:00
duration_s: 600
antenna: {lat_deg: 35.393, lon_deg: -97.601, height_m: 370}
faults:
  # With all in view, G08 weighs little in the position. Without G06 it rules the vertical.
  - kind: clock_step
    start_s: 450
    duration_s: 60
    satellites: G08
    size_m: 19
