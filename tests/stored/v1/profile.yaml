# For what `hil simulate --format g3` writes. The identity fields are the simulator's own choice,
# and say nothing about a real G-III: for one of those, start from novatel-g3.
version: 1
title: The simulator's WAAS G-III (CORRDATA)
protocol: novatel
baud_rates: [115200]
correlators:
  l1_tap_offsets_ns: [-100, -75, -50, -25, 0, 25, 50, 75, 100]
  l5_tap_offsets_ns: [-50, -37.5, -25, -12.5, 0, 12.5, 25, 37.5, 50]
  bandwidth_mhz: 24
  corrdata:
    prn: {byte: 0, size: 2}
    signal: {byte: 2, size: 1}
    signals: {0: 1C, 1: 5Q, 2: 5I}
