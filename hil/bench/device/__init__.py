"""The reference device: our engine in a process of its own, with defects on demand."""
