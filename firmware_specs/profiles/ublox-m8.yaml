# From documentation: no command here has been tried on a receiver.
# SBAS tracking is left as it is, because CFG-GNSS restarts the receiver.
version: 1
title: u-blox M8 with raw data (M8T, M8P)
protocol: ubx
baud_rates: [9600, 115200, 38400]
rank: 2
commands:
  - purpose: measurements (RXM-RAWX)
    enable: [0x02, 0x15]
  - purpose: SBAS frames and ephemerides (RXM-SFRBX)
    enable: [0x02, 0x13]
  - purpose: one epoch a second
    period_ms: 1000
  - purpose: the receiver's own position (NAV-PVT)
    enable: [0x01, 0x07]
    optional: true
