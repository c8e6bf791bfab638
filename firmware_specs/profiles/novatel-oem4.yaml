# From documentation: no command here has been tried on a receiver.
version: 1
title: NovAtel OEM4 and OEMV
protocol: novatel
baud_rates: [9600, 115200, 230400]
rank: 6
commands:
  - purpose: SBAS frames
    line: LOG RAWWAASFRAMEB ONNEW
  - purpose: measurements
    line: LOG RANGECMPB ONTIME 1
  - purpose: ephemerides
    line: LOG RAWEPHEMB ONNEW
  - purpose: track SBAS
    line: SBASCONTROL ENABLE AUTO 0 NONE
  - purpose: the receiver's own position
    line: LOG BESTPOSB ONTIME 1
    optional: true
