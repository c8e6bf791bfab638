"""Bytes to records and back: transports, the framer, vendors and file formats."""
