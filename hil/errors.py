"""The error that the command line shows without a traceback."""


class HilError(Exception):
    """Bad usage or input. The message says what was found, the cause, and the remedy."""
