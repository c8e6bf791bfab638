"""All that can happen in a live run. The run and its replay see the same entries in one order.

`unix_ns` is the computer's time. It is kept for the user and never decides a result.
"""

from typing import NamedTuple


class Arrival(NamedTuple):
    unix_ns: int
    source: int
    data: bytes
    #: The run's queue was full: the bytes are recorded, but the monitor never saw them.
    dropped: bool = False


class Notice(NamedTuple):
    """A change on a link, a silence, or trouble of the run itself, which has no source."""

    unix_ns: int
    source: int | None
    kind: str
    detail: str


class Closing(NamedTuple):
    """The run stopped waiting for sources that had not reached this GPS time."""

    unix_ns: int
    until_ns: int


Entry = Arrival | Notice | Closing
