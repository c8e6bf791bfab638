# From documentation: no command here has been tried on a receiver.
version: 1
title: u-blox F9 and later
protocol: ubx
baud_rates: [38400, 115200, 230400, 460800]
rank: 1
commands:
  # Each message has one key for UART1 and one for USB. One unknown key spoils a whole command.
  - purpose: measurements (RXM-RAWX)
    keys: {0x209102A5: 1, 0x209102A7: 1}
  - purpose: SBAS frames and ephemerides (RXM-SFRBX)
    keys: {0x20910232: 1, 0x20910234: 1}
  - purpose: one epoch a second
    keys: {0x30210001: 1000}
  - purpose: track SBAS on L1
    keys: {0x10310020: 1, 0x10310005: 1}
  - purpose: the receiver's own position (NAV-PVT)
    keys: {0x20910007: 1, 0x20910009: 1}
    optional: true
  - purpose: the receiver's own protection level (NAV-PL)
    keys: {0x101100D7: 1, 0x20910416: 1, 0x20910418: 1}
    optional: true
