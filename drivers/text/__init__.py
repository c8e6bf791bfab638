"""Formats made of lines: how text is cut into them, and the files of SBAS frames and of taps."""
