"""The sections of a run's report. `hil.report.run` lists them."""
