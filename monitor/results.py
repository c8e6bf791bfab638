"""What the engine makes of a block. NaN is "not available". See docs/reference/results.md."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.table import Array, Bools, Bundle, Floats, Ints, Table, column
from monitor.sbas.log import BroadcastLog, Origin
from monitor.sbas.messages import Messages


def _number() -> Floats:
    return column(fill=np.nan)


@dataclass(frozen=True, eq=False)
class EpochResults(Table):
    """A row per receiver and epoch, with or without service, in order of time."""

    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)
    n_used: Ints = column(np.int64)
    hpl_m: Floats = column()
    vpl_m: Floats = column()
    east_m: Floats = _number()  # the solution less the known position
    north_m: Floats = _number()
    up_m: Floats = _number()
    service: Array = column(np.uint8)  # a Service
    limited_by: Array = column(np.uint8)  # the Reason against the next better service
    mode: Array = column(np.uint8)  # the Mode of the solution, or 0
    geo: Array = column(np.int16)  # 0 until one is heard
    test_mode: Bools = column(bool, fill=False)  # the GEO's type 0 is being read as type 2
    lat_deg: Floats = _number()
    lon_deg: Floats = _number()
    height_m: Floats = _number()
    clock_m: Floats = _number()
    sum_of_squares: Floats = _number()  # of the solution's residuals, each over its total sigma
    linearisation_m: Floats = column(np.float64, 3, fill=np.nan)  # the linearisation point, in ECEF


@dataclass(frozen=True, eq=False)
class SatelliteResults(Table):
    """A row per receiver, epoch and satellite in view, in the order of the epochs."""

    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)
    sat: Array = column(np.int16)
    used: Bools = column(bool)
    reason: Array = column(np.uint8)
    elevation_deg: Floats = column()
    azimuth_deg: Floats = column()
    direction_enu: Floats = column(np.float64, 3)
    gps_unhealthy: Bools = column(bool)  # by its own ephemeris
    udrei: Array = column(np.int16)  # -1 where none is live
    iode: Array = column(np.int16)  # -1 where no long-term correction applies
    fast_prc_m: Floats = column()
    fast_rrc_term_m: Floats = column()
    ltc_position_m: Floats = column(np.float64, 3)
    ltc_clock_m: Floats = column()
    ipp_lat_deg: Floats = column()
    ipp_lon_deg: Floats = column()
    iono_slant_m: Floats = column()
    tropo_slant_m: Floats = column()
    sigma_udre_m: Floats = column()
    delta_udre: Floats = column()
    delta_udre_source_mt: Array = column(np.int16)  # 27, 28, or 0 for neither
    eps_fc_m: Floats = column()
    eps_rrc_m: Floats = column()
    eps_ltc_m: Floats = column()
    eps_er_m: Floats = column()
    sigma_flt_m: Floats = column()
    sigma_uire_m: Floats = column()
    sigma_tropo_m: Floats = column()
    sigma_air_m: Floats = column()
    sigma_total_m: Floats = column()
    sigma_upm_m: Floats = column()  # the total with δUDRE at most 1
    code_raw_m: Floats = column()
    code_smoothed_m: Floats = column()
    smoothing_s: Floats = column()
    sat_position_m: Floats = column(np.float64, 3)  # corrected, in ECEF at reception
    prefit_residual_m: Floats = column()  # at the known position; holds the receiver's clock
    has_give: Bools = column(bool, fill=False)  # σ_UIRE is the grid's, and not a model's
    linearised_residual_m: Floats = _number()  # the same at the linearisation point
    linearised_direction_enu: Floats = column(np.float64, 3, fill=np.nan)


class SatelliteChange(NamedTuple):
    sat: int  # 0 where it concerns none
    effect: str  # left_out, joined or bound
    term: str  # the reason against the satellite, or the column of its bound that moved
    origin: Origin
    before: float | None = None
    after: float | None = None


class Cause(NamedTuple):
    """Holds what one message did, and its metres of the levels. Without changes, it is motion."""

    changes: tuple[SatelliteChange, ...]
    hpl_m: float | None = None  # None where there was or is no such level
    vpl_m: float | None = None

    @property
    def origin(self) -> Origin:
        return self.changes[0].origin if self.changes else Origin("")


class Event(NamedTuple):
    """An alert or a change of state. Events sort by time."""

    time_ns: int
    kind: str
    sat: int = 0  # 0 where it concerns none
    receiver: int = -1  # -1 where it concerns all
    detail: str = ""
    #: Of a loss of service, with the largest first.
    causes: tuple[Cause, ...] = ()


@dataclass(frozen=True, eq=False)
class Solution(Bundle):
    epochs: EpochResults = field(default_factory=EpochResults)
    satellites: SatelliteResults = field(default_factory=SatelliteResults)


class OutputColumn(NamedTuple):
    """Numbers to so many decimals, with NaN where not available; indices into `labels`; or UTC."""

    name: str
    values: Array
    decimals: int = 0
    labels: Array | None = None

    def array(self) -> Array:
        return self.values if self.labels is None else self.labels[self.values]


def optional(name: str, values: Array, absent: int = -1) -> OutputColumn:
    """Makes a column of whole numbers, one of which stands for "not available"."""
    return OutputColumn(name, np.where(values == absent, np.nan, values))


def week_tow_columns(time_ns: Any, decimals: int = 3) -> tuple[OutputColumn, OutputColumn]:
    """Rounds to the millisecond first, so that no row reads 604800.000."""
    week, tow_s = gpstime.week_tow((time_ns + 500_000) // 1_000_000 * 1_000_000)
    return OutputColumn("gps_week", week), OutputColumn("tow_s", tow_s, decimals)


def utc_column(time_ns: Ints) -> OutputColumn:
    return OutputColumn("utc", gpstime.to_utc(time_ns))


def _written(dtype: type, fill: float, **style: Any) -> Any:
    return field(default=None, metadata={**column(dtype, fill=fill).metadata, "style": style})


def number(decimals: int = 4, name: str = "") -> Floats:
    """Declares an output column of numbers. `name` replaces that of the field and its prefix."""
    return _written(np.float64, np.nan, decimals=decimals, name=name)


def whole() -> Array:
    """Declares an output column of counts or flags, in which -1 is "not available"."""
    return _written(np.int16, -1)


def labelled(labels: Iterable[str]) -> Array:
    """Declares an output column of indices into labels. It defaults to an empty label."""
    texts = list(labels)
    if "" not in texts:
        texts.append("")
    return _written(np.int16, texts.index(""), labels=np.array(texts))


@dataclass(frozen=True, eq=False)
class MonitorTable(Table):
    """A monitor's output. The fields made by `number`, `whole` and `labelled` are written."""

    #: The CSV file that gets the columns.
    FILE: ClassVar[str]
    PREFIX: ClassVar[str] = ""
    #: The column that they follow. By default they come last.
    AFTER: ClassVar[str] = ""

    def output(self, stations: Sequence[str]) -> Iterator[OutputColumn]:
        for each in fields(self):
            if (style := each.metadata.get("style")) is None:
                continue
            name, values = style.get("name") or self.PREFIX + each.name, getattr(self, each.name)
            if style:
                yield OutputColumn(name, values, style.get("decimals", 0), style.get("labels"))
            else:
                yield optional(name, values)


@dataclass(frozen=True, eq=False)
class EpochTable(MonitorTable):
    """A monitor's columns for the rows of `EpochResults`."""

    FILE = "epochs.csv"

    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)

    @classmethod
    def beside(cls, epochs: EpochResults, **columns: Any) -> Self:
        return cls(epochs.time_ns, epochs.receiver, **columns)


@dataclass(frozen=True, eq=False)
class RangeTable(MonitorTable):
    """A monitor's columns for the rows of `SatelliteResults`."""

    FILE = "satellites.csv"

    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)
    sat: Array = column(np.int16)

    @classmethod
    def beside(cls, sats: SatelliteResults, **columns: Any) -> Self:
        return cls(sats.time_ns, sats.receiver, sats.sat, **columns)


Output = TypeVar("Output")


@dataclass(frozen=True, eq=False)
class Results:
    epochs: EpochResults = field(default_factory=EpochResults)
    satellites: SatelliteResults = field(default_factory=SatelliteResults)
    events: list[Event] = field(default_factory=list)
    #: What every GEO sent in the block, and what the user took from those that it may use.
    messages: Messages = field(default_factory=Messages)
    broadcast: BroadcastLog = field(default_factory=BroadcastLog)
    #: What the monitors made of the block, by its class. Each class has a `join`.
    tables: dict[type, Any] = field(default_factory=dict)

    def table(self, kind: type[Output]) -> Output:
        """Returns a monitor's output, or a blank one if the monitor made none in this block."""
        if kind in self.tables:
            return self.tables[kind]
        if issubclass(kind, EpochTable):
            return kind.beside(self.epochs)
        return kind.beside(self.satellites) if issubclass(kind, RangeTable) else kind()

    @classmethod
    def join(cls, parts: Iterable["Results"]) -> "Results":
        blocks = list(parts) or [cls()]
        kinds: set[Any] = {kind for each in blocks for kind in each.tables}
        return cls(
            EpochResults.join(each.epochs for each in blocks),
            SatelliteResults.join(each.satellites for each in blocks),
            [event for each in blocks for event in each.events],
            blocks[0].messages.join(each.messages for each in blocks),
            BroadcastLog.join(each.broadcast for each in blocks),
            {kind: kind.join(each.table(kind) for each in blocks) for kind in kinds},
        )
