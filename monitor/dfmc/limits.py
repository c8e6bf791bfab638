"""The time limits of SBAS L5. An age runs from a message's first bit, a second before L1's."""

from monitor.sbas.indices import Limits, Mode
from monitor.sbas.query import older_than
from monitor.table import Array, Bools, Ints

DFREI_LIMITS = Limits(12, 18, 6)
MASK_LIMITS = Limits(600, 600, 120)
PARAMETER_LIMITS = Limits(240, 360, 120)
#: The longest that any MT37 can let an MT32 live.
LONGEST_CORRECTION_S = 612


def from_reception(limit_s: Array | int) -> Array | int:
    """The same limit, counted from the last bit."""
    return limit_s - 1


def expired(time_ns: Ints, sent_ns: Ints, limit_s: Array | int) -> Bools:
    return older_than(time_ns, sent_ns, from_reception(limit_s))


def correction_timeout_s(i_valid_s: Ints, mode: Mode) -> Ints:
    return i_valid_s if mode is Mode.PA else i_valid_s * 3 // 2
