version: 1
description: Eight reference stations for five minutes; one of them fails, and then a satellite.
duration_s: 300
network: {stations: [ZLA, ZDC, ZSE, ZMA, ZMP, ZFW, ZDV, ZBW], receivers: 1}
signals: [L1, L2]
faults:
  - {kind: station_fault, start_s: 230, receivers: ZFW-1, up_m: 20, east_m: 20}
  - {kind: clock_step, start_s: 260, satellites: G05, size_m: 30}
