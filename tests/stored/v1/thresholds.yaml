# Thresholds of the residual test by VDOP. Use them with --set raim.thresholds=FILE.
# A cell without a threshold, and any VDOP beyond the last cell, is not tested.
version: 1
statistic: usual
source: 'A line through the cost-optimal thresholds of `hil study raim`: grid-10,
  40,000 samples, seed 1'
cells:
- {vdop_to: 1.2, threshold: 5.19}
- {vdop_to: 1.3, threshold: 4.96}
- {vdop_to: 1.4, threshold: 4.72}
- {vdop_to: 1.5, threshold: 4.48}
- {vdop_to: 1.6, threshold: 4.24}
- {vdop_to: 1.7, threshold: 4.01}
- {vdop_to: 1.8, threshold: 3.77}
- {vdop_to: 1.9, threshold: 3.53}
- {vdop_to: 2.0, threshold: 3.29}
