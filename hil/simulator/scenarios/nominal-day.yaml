version: 1
description: A day at an antenna in Oklahoma City, with no fault.
start: 2025-03-03 00:00:00
duration_s: 86400
antenna: {lat_deg: 35.393, lon_deg: -97.601, height_m: 370}
