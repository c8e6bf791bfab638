"""What readers hand to the timeline: the things whose time or meaning depends on stream order.

`position` is that of the receiver frame, as `drivers.positions` counts.
"""

from collections.abc import Callable
from typing import NamedTuple

from firmware_specs.bytefields import Octets
from monitor.records import Ephemerides, Klobuchar
from monitor.table import Ints

#: In place of a time that the message does not have.
NO_TIME = -1

#: From rows of content, their satellites and a time near their transmission, to a table. Its
#: `known_ns` is filled in afterwards.
Convert = Callable[[Octets, Ints, Ints], Ephemerides | Klobuchar]


class Tick(NamedTuple):
    """The receiver's clock, from an epoch of measurements or from a message of its own."""

    position: int
    time_ns: int
    measured: bool


class SbasFrame(NamedTuple):
    position: int
    time_ns: int  # t0f, or NO_TIME
    geo: int
    band: int
    phase: int  # t0f modulo 3 s, by the L1 preamble
    bits: bytes


class Subframe(NamedTuple):
    position: int
    time_ns: int  # the receiver's stamp, or NO_TIME
    sat: int
    id: int
    page: int
    end_tow_s: int
    data: bytes


class NavigationSet(NamedTuple):
    """A whole ephemeris or ionosphere model, still as bytes."""

    position: int
    time_ns: int  # the receiver's stamp, or NO_TIME
    sat: int  # 0 for the ionosphere
    content: bytes
    identity: bytes  # equal for repeats of one set
    convert: Convert


Navigation = SbasFrame | Subframe | NavigationSet
Event = Tick | Navigation
