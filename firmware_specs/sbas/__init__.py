"""The SBAS broadcast: the 250-bit frame and the messages inside it."""
