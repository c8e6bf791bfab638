"""Byte links in both directions, under the one contract of `link.Link`."""
