"""The live run: a thread per source, one deterministic core, and the live outputs."""
