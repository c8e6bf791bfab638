version: 1
description: The GEO sends the L5 service too. Replay it with --set user.service=dfmc.
antenna: {lat_deg: 35.393, lon_deg: -97.601, height_m: 370}
sbas: {l5: true}
