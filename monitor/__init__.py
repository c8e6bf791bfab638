"""The mathematics, on numpy arrays. No I/O, clocks, threads or vendors."""
