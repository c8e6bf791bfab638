"""Studies: computations that need no recording. Each is a module of its own."""
