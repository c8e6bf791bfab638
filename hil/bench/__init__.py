"""The test bench: a scenario, the answers of a device, and a verdict."""
