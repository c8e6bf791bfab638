version: 1
l5_threats:
  - lag_ns: {first: -100, last: 100, count: 41}
l1_users:
  - bandwidth_mhz: {first: 16, last: 20}
    spacing_chips: {first: 0.045, last: 0.12, count: 3}
