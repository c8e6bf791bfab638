"""The application: command line, settings, the run loop and its outputs."""
