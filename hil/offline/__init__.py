"""Replaying files: reading them, merging them by time, and saying what they lack."""
