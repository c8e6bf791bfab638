"""The simulator: scenarios to the bytes of receivers, with faults on demand."""
