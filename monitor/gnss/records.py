"""The vendor-neutral records that drivers deliver, in SI units and GPS time. NaN is unknown.

Navigation data has two times. `time_ns` says what moment it describes; `known_ns` says from when an
epoch may use it, which is what keeps look-ahead out of a replay.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from monitor.gnss.gpstime import LONG_AGO_NS
from monitor.gnss.signals import SAT_LIMIT
from monitor.gnss.table import Array, Bools, Bundle, Floats, Ints, Table, column

#: This long after a frame's first bit has left the GEO, its last bit has reached the user.
FRAME_RECEPTION_NS = 1_120_000_000
#: A Galileo set is used for half of this on either side of its toe.
GALILEO_FIT_INTERVAL_S = 8 * 3600


@dataclass(frozen=True, eq=False)
class Epochs(Table):
    """Holds a row for each moment at which a receiver measured any signal, of whatever system."""

    time_ns: Ints = column(np.int64)  # the receiver's own tag, not rounded
    receiver: Array = column(np.int16, fill=0)


@dataclass(frozen=True, eq=False)
class Measurements(Table):
    """Holds a row per epoch, satellite and signal. An epoch's rows travel with its `Epochs` row."""

    time_ns: Ints = column(np.int64)
    sat: Array = column(np.int16)
    signal: Array = column(np.uint8)
    code_m: Floats = column()
    carrier_cycles: Floats = column(fill=np.nan)  # grows with range
    doppler_hz: Floats = column(fill=np.nan)  # positive on approach
    cn0_dbhz: Floats = column(fill=np.nan)
    lock_s: Floats = column(fill=np.nan)  # time of unbroken carrier lock; a decrease is a slip
    slip: Bools = column(bool, fill=False)  # the receiver flagged a loss of lock
    half_cycle_open: Bools = column(bool, fill=False)
    receiver: Array = column(np.int16, fill=0)


def epoch_keys(rows: Any) -> list[tuple[int, int]]:
    """Returns the time and the receiver of each row of any table that has both."""
    return list(zip(rows.time_ns.tolist(), rows.receiver.tolist(), strict=True))


def range_keys(moments: Ints, time_ns: Ints, receiver: Array, sat: Array, receivers: int) -> Ints:
    """Returns numbers that sort by time, receiver and satellite. `moments` holds every time."""
    return (np.searchsorted(moments, time_ns) * receivers + receiver) * SAT_LIMIT + sat


class Band(IntEnum):
    L1 = 1
    L5 = 5


def soonest_known_ns(time_ns: Ints, band: Array) -> Ints:
    """A text log of L5 frames tags the whole second at which each ends, and is believed."""
    return time_ns + np.where(band == Band.L5, 1_000_000_000, FRAME_RECEPTION_NS)


@dataclass(frozen=True, eq=False)
class SbasFrames(Table):
    """Holds SBAS frames with a good CRC. Where the source carries none, the driver computes it."""

    time_ns: Ints = column(np.int64)  # t0f: the whole second when the first bit left the GEO
    known_ns: Ints = column(np.int64)  # never before `soonest_known_ns`
    geo: Array = column(np.int16)
    bits: Array = column(np.uint8, 32)  # 250 bits, first bit highest, then 6 zeros
    band: Array = column(np.uint8, fill=Band.L1)


@dataclass(frozen=True, eq=False)
class Ephemerides(Table):
    """Holds orbit and clock sets: GPS LNAV, or in `Records.galileo` Galileo F/NAV.

    F/NAV has its IODnav as both `iode` and `iodc`, SISA as `ura_m`, and BGD E5a/E1 as `tgd_s`.
    """

    time_ns: Ints = column(np.int64)  # toe
    known_ns: Ints = column(np.int64)
    sat: Array = column(np.int16)
    iode: Array = column(np.int16)
    iodc: Array = column(np.int16)
    health: Array = column(np.int16)  # 0 is healthy
    ura_m: Floats = column(fill=np.nan)
    fit_interval_s: Floats = column(fill=4 * 3600)
    toc_ns: Ints = column(np.int64)
    af0_s: Floats = column()
    af1_s_s: Floats = column()
    af2_s_s2: Floats = column()
    tgd_s: Floats = column()
    sqrt_a: Floats = column()  # square root of metres
    eccentricity: Floats = column()
    m0_rad: Floats = column()
    delta_n_rad_s: Floats = column()
    omega0_rad: Floats = column()
    omega_dot_rad_s: Floats = column()
    i0_rad: Floats = column()
    i_dot_rad_s: Floats = column()
    perigee_rad: Floats = column()
    cuc_rad: Floats = column()
    cus_rad: Floats = column()
    crc_m: Floats = column()
    crs_m: Floats = column()
    cic_rad: Floats = column()
    cis_rad: Floats = column()
    #: A file's time of transmission, which may be after `known_ns`. It is `NEVER_NS` if the file
    #: gives no plausible one, and long ago for a set that became known by being received.
    sent_ns: Ints = column(np.int64, fill=LONG_AGO_NS)


@dataclass(frozen=True, eq=False)
class Klobuchar(Table):
    """Holds the GPS broadcast ionosphere, in the units of IS-GPS-200 (seconds and semicircles)."""

    time_ns: Ints = column(np.int64)  # when it was sent, or the start of the file that holds it
    known_ns: Ints = column(np.int64)
    alpha: Floats = column(np.float64, 4)
    beta: Floats = column(np.float64, 4)


class Fix(IntEnum):
    """Says how a device found its position, by its own account."""

    NONE = 0
    STANDALONE = 1
    SBAS = 2
    OTHER = 3  # differential, RTK, PPP, dead reckoning, 2D, or a position that was entered


class LevelKind(IntEnum):
    """Says what kind of protection levels a device gives."""

    NONE = 0
    SBAS = 1  # from the broadcast variances, but maybe over other systems than GPS too
    VENDOR = 2  # from the vendor's own error model and risk: not comparable with DO-229


@dataclass(frozen=True, eq=False)
class Solutions(Table):
    """Holds a device's own position and levels, which are NaN where it marks them as invalid.

    Vendors send the position and the levels in separate messages, and each message is a row: a
    row with levels alone has the fix NONE. Rows of one epoch have the same `time_ns`.
    """

    time_ns: Ints = column(np.int64)
    fix: Array = column(np.uint8, fill=Fix.NONE)
    latitude_deg: Floats = column(fill=np.nan)
    longitude_deg: Floats = column(fill=np.nan)
    height_m: Floats = column(fill=np.nan)  # above the ellipsoid
    n_used: Array = column(np.int16, fill=-1)  # satellites; -1 if not told
    level_kind: Array = column(np.uint8, fill=LevelKind.NONE)
    hpl_m: Floats = column(fill=np.nan)
    vpl_m: Floats = column(fill=np.nan)
    receiver: Array = column(np.int16, fill=0)


@dataclass(frozen=True, eq=False)
class Taps(Table):
    """Holds a correlator sum per time, satellite, signal and tap, in the receiver's own scale.

    The taps of one correlation peak are adjacent rows and travel together.
    """

    time_ns: Ints = column(np.int64)
    sat: Array = column(np.int16)
    signal: Array = column(np.uint8)
    offset_s: Floats = column()  # from prompt; late is positive
    in_phase: Floats = column()
    quadrature: Floats = column(fill=np.nan)
    receiver: Array = column(np.int16, fill=0)


@dataclass(frozen=True, eq=False)
class Records(Bundle):
    """Holds what a stretch of input held. Each table is in the order of the input."""

    epochs: Epochs = field(default_factory=Epochs)
    measurements: Measurements = field(default_factory=Measurements)
    sbas_frames: SbasFrames = field(default_factory=SbasFrames)
    ephemerides: Ephemerides = field(default_factory=Ephemerides)
    klobuchar: Klobuchar = field(default_factory=Klobuchar)
    solutions: Solutions = field(default_factory=Solutions)
    taps: Taps = field(default_factory=Taps)
    galileo: Ephemerides = field(default_factory=Ephemerides)

    def of_receiver(self, number: int | None) -> "Records":
        """Gives all measured rows to one receiver. With None, only navigation data is left."""
        measured = {name: t for name, t in self.filled().items() if "receiver" in t.layout()}
        if number is None:
            return self.with_tables({name: table[:0] for name, table in measured.items()})
        return self.with_tables({n: t.with_columns(receiver=number) for n, t in measured.items()})


#: A reference station uses no satellite below this elevation.
STATION_MASK_DEG = 5.0


class Position(NamedTuple):
    lat_deg: float
    lon_deg: float
    height_m: float  # above the ellipsoid


class Receiver(NamedTuple):
    """Describes a user by its name in the results. An ideal one has no measurements."""

    name: str
    position: Position | None = None
    ideal: bool = False
    bandwidth_mhz: float | None = None  # ahead of its correlators, where its profile says


@dataclass(frozen=True, eq=False)
class Observations(Table):
    """Holds a row per epoch and satellite, in that order."""

    epoch: Ints = column(np.int64)
    sat: Array = column(np.int16)
    code_m: Floats = column(fill=np.nan)
    smoothed_m: Floats = column(fill=np.nan)
    smoothing_s: Floats = column(fill=np.nan)
    smoothing_samples: Floats = column(fill=np.nan)
    transmit_ns: Ints = column(np.int64)
    #: The newest GPS ephemeris (0 for none), and the orbit and clock by it.
    ephemeris: Ints = column(np.int64, fill=0)
    position_m: Floats = column(np.float64, 3, fill=np.nan)
    clock_s: Floats = column(fill=np.nan)
    cn0_dbhz: Floats = column(fill=np.nan)
