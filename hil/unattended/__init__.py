"""What a live run needs to be left alone: restarts, limits on its files, and alerts."""
