version: 1
description: An aircraft flies straight in to Oklahoma City, and lands after 14 minutes.
approach:
  name: aircraft
  lat_deg: 35.381
  lon_deg: -97.589
  height_m: 365
  course_deg: 0
  touchdown_s: 840
