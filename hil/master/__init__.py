"""The master station in a run: its closed loop, its files, and a network's replay."""
