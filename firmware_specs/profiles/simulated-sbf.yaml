# For the taps that `hil simulate --format sbf` writes. The unit is the simulator's own choice,
# and says nothing about a real receiver: for one of those, start from septentrio-sqm.
version: 1
title: The simulator's Septentrio (SQMSamples)
protocol: sbf
baud_rates: [115200]
correlators:
  bandwidth_mhz: 24
  sqm_samples_offset_unit_ns: 0.5
