"""The airborne user: smoothing, corrected ranges, position and protection levels."""
