# A template. The G-III's start-up commands, its tap order and the fields that identify a
# CORRDATA entry are not public: copy this file and fill them in from your manual.
version: 1
title: NovAtel WAAS G-III (CORRDATA)
protocol: novatel
baud_rates: [115200]
# commands:
#   - purpose: correlator taps
#     line: ...
# correlators:
#   l1_tap_offsets_ns: [...]   # in the order of the log; prompt is 0, late is positive
#   l5_tap_offsets_ns: [...]
#   corrdata:
#     prn: {byte: ..., size: ...}      # within the 12 bytes that open an entry
#     signal: {byte: ..., size: ...}
#     signals: {...: 1C, ...: 5Q}      # the RINEX code for each value of the signal field
