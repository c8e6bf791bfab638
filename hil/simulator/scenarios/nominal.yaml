version: 1
description: A quarter of an hour at an antenna in Oklahoma City, with no fault.
antenna: {lat_deg: 35.393, lon_deg: -97.601, height_m: 370}
