"""Input as RINEX and EMS, and results as Parquet, for other programs."""
