"""What an engineer checks first: C/N0, the DOPs, the receiver's own solution, and the set-up."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.records import Fix, LevelKind, Solutions
from monitor.gnss.signals import CLOCK_OF
from monitor.gnss.table import Array, Bools, Floats, Ints, column
from monitor.monitors.contract import Monitor, MonitorInput, RunContext
from monitor.monitors.stand_alone import StandAloneRanges, StandAloneResults
from monitor.reasons import Reason
from monitor.results import (
    EpochTable,
    Event,
    MonitorTable,
    OutputColumn,
    RangeTable,
    Results,
    labelled,
    number,
    utc_column,
    week_tow_columns,
    whole,
)
from monitor.user.least_squares import MIN_SATELLITES, LeastSquares

HINT = "hint"


@dataclass(frozen=True, eq=False)
class Dops(EpochTable):
    """They are those of the SBAS solution's satellites, or else of the stand-alone one's."""

    hdop: Floats = number(3)
    vdop: Floats = number(3)
    pdop: Floats = number(3)


@dataclass(frozen=True, eq=False)
class SignalStrengths(RangeTable):
    cn0_dbhz: Floats = number(3)


@dataclass(frozen=True, eq=False)
class ReceiverSolutions(MonitorTable):
    """A row for each message in which a receiver gives its own position or protection levels."""

    FILE = "receiver.csv"

    time_ns: Ints = column(np.int64)
    receiver: Array = column(np.int16)
    fix: Array = labelled(each.name.lower() if each else "" for each in Fix)
    n_used: Array = whole()
    lat_deg: Floats = number(9)
    lon_deg: Floats = number(9)
    height_m: Floats = number()
    east_m: Floats = number()  # less the known position
    north_m: Floats = number()
    up_m: Floats = number()
    level_kind: Array = labelled(each.name.lower() if each else "" for each in LevelKind)
    hpl_m: Floats = number()
    vpl_m: Floats = number()

    def output(self, stations: Sequence[str]) -> Iterator[OutputColumn]:
        yield OutputColumn("station", self.receiver, labels=np.array(stations))
        yield from week_tow_columns(self.time_ns)
        yield from super().output(stations)
        yield utc_column(self.time_ns)


class Positions(NamedTuple):
    """By epoch: the SBAS solution, or else the stand-alone one."""

    with_sbas: Bools
    geodetic: Floats  # latitude, longitude and height
    error_m: Floats  # east, north and up
    #: Whether the ranges agree with each other, so that no satellite's fault has moved it.
    is_sound: Bools


#: Residuals within so many sigmas, in the mean, agree with each other.
_SOUND_SIGMAS = 2.0


def positions(results: Results) -> Positions:
    epochs, alone = results.epochs, results.table(StandAloneResults)
    with_sbas = epochs.mode > 0

    def either(*names: str) -> Floats:
        return np.column_stack(
            [np.where(with_sbas, getattr(epochs, n), getattr(alone, n)) for n in names]
        )

    redundancy = epochs.n_used - MIN_SATELLITES
    agree = (redundancy > 0) & (epochs.sum_of_squares <= _SOUND_SIGMAS**2 * redundancy)
    is_sound = np.where(with_sbas, agree, alone.statistic <= _SOUND_SIGMAS)
    geodetic, error_m = (
        either("lat_deg", "lon_deg", "height_m"),
        either("east_m", "north_m", "up_m"),
    )
    return Positions(with_sbas, geodetic, error_m, is_sound)


#: The set-up is judged by the median error of each run of so many sound epochs.
_GROUP_EPOCHS = 10
#: Sound solutions seldom lie this far from the antenna, horizontally and vertically.
FAR_M, _HIGH_M = 30.0, 20.0
#: Once solutions with a VPL have kept to one side for so many groups, a smaller offset counts.
_SETTLED_GROUPS, _SETTLED_HIGH_M = 30, 8.0
#: The geoid lies within this of the ellipsoid everywhere.
_GEOID_M = 110.0
_SBAS_PATIENCE_NS = 30 * gpstime.SECOND_NS
_NO_SBAS = (
    "Measurements come, but no SBAS frames, so there are no protection levels. Switch on SBAS "
    "tracking and the raw frames (hil run --configure does so), and check the view of a GEO."
)


class _SetUp:
    """Tells from one receiver's errors how its stated position is wrong, once for each cause."""

    def __init__(self) -> None:
        self._waiting: list[Floats] = []
        self._waiting_rows = 0
        self._first_m: list[float] | None = None
        #: The vertical error nearest to zero so far, which a fault or a storm does not raise.
        self._least_up_m = np.nan
        self._vpl_groups = 0
        self._told: set[str] = set()

    def hints(self, time_ns: Ints, errors: Floats) -> Iterator[tuple[int, str]]:
        """Each row of `errors` has east, north and up, and 1 if the solution has a VPL."""
        held = self._waiting_rows
        self._waiting.append(errors)
        self._waiting_rows += len(errors)
        if not (whole := self._waiting_rows - self._waiting_rows % _GROUP_EPOCHS):
            return
        rows = np.concatenate(self._waiting)
        self._waiting, self._waiting_rows = [rows[whole:]], len(rows) - whole
        ordered = np.sort(rows[:whole].reshape(-1, _GROUP_EPOCHS, 4), axis=1)
        medians = (ordered[:, (_GROUP_EPOCHS - 1) // 2] + ordered[:, _GROUP_EPOCHS // 2]) / 2
        for when_ns, each in zip(
            time_ns[_GROUP_EPOCHS - 1 - held :: _GROUP_EPOCHS], medians.tolist(), strict=True
        ):
            cause, text = self._judge(each[:3], each[3] == 1)
            if cause and not self._told & {cause, "moving"}:
                self._told.add(cause)
                yield int(when_ns), text

    def _judge(self, error_m: list[float], has_vpl: bool) -> tuple[str, str]:
        if self._first_m is None:
            self._first_m, self._least_up_m = error_m, error_m[2]
        self._vpl_groups += has_vpl
        self._least_up_m = up_m = sorted([0, error_m[2], self._least_up_m])[1]
        if (moved_m := math.dist(error_m[:2], self._first_m[:2])) > FAR_M:
            return "moving", (
                f"The antenna is moving: its position has changed by {moved_m:.0f} m, and the "
                "ranges agree. Errors against one position mean nothing, so leave --position out."
            )
        if (away_m := math.hypot(*self._first_m[:2])) > FAR_M or abs(up_m) > _GEOID_M:
            return "position", (
                f"The antenna is {np.hypot(away_m, up_m):.0f} m from the stated position, and the "
                "ranges agree: check --position (latitude first, west and south negative)."
            )
        if abs(up_m) > (_SETTLED_HIGH_M if self._vpl_groups >= _SETTLED_GROUPS else _HIGH_M):
            return "height", (
                f"The antenna is steadily {abs(up_m):.0f} m {'above' if up_m > 0 else 'below'} the "
                "stated height. That may be a height above sea level: --position takes the height "
                "above the ellipsoid."
            ) + ("" if has_vpl else " Without a VPL, a strong ionosphere can be the cause too.")
        return "", ""


class ReceptionMonitor(Monitor):
    name, title = "reception", "Reception"
    tables = Dops, SignalStrengths, ReceiverSolutions
    needs_epochs = False

    def __init__(self, run: RunContext) -> None:
        super().__init__(run)
        stated = np.transpose([each.position or [np.nan] * 3 for each in run.receivers])
        self._known = Places.at(to_ecef(*stated))
        self._set_ups: dict[int, _SetUp] = defaultdict(_SetUp)
        #: When the first measurements came. It is never, once SBAS has been heard or missed.
        self._measured_since_ns: int | None = None

    def advance(self, block: MonitorInput) -> Iterator[MonitorTable | Event]:
        if len(block.records.solutions):
            yield self._own_solutions(block.records.solutions)
        if len(block.results.epochs):
            seen = block.geometry.observations
            yield _dops(block.results, seen.epoch)
            yield SignalStrengths.beside(block.results.satellites, cn0_dbhz=seen.cn0_dbhz)
            yield from self._lack_of_sbas(block.results, block.geometry.measured)
            yield from self._position_hints(block.results)

    def _own_solutions(self, rows: Solutions) -> ReceiverSolutions:
        lat_deg, lon_deg, height_m = rows.latitude_deg, rows.longitude_deg, rows.height_m
        known = self._known[rows.receiver]
        east_m, north_m, up_m = known.to_local(to_ecef(lat_deg, lon_deg, height_m) - known.ecef_m).T
        place = lat_deg, lon_deg, height_m, east_m, north_m, up_m
        levels = rows.level_kind, rows.hpl_m, rows.vpl_m
        return ReceiverSolutions(
            rows.time_ns, rows.receiver, rows.fix, rows.n_used, *place, *levels
        )

    def _lack_of_sbas(self, results: Results, measured: Bools) -> Iterator[Event]:
        if self._measured_since_ns == gpstime.NEVER_NS or not measured.any():
            return
        epochs = results.epochs[measured]
        self._measured_since_ns = self._measured_since_ns or int(epochs.time_ns[0])
        heard = epochs.limited_by != Reason.NO_SBAS_DATA
        if (
            decided := heard | (epochs.time_ns >= self._measured_since_ns + _SBAS_PATIENCE_NS)
        ).any():
            self._measured_since_ns = gpstime.NEVER_NS
            if not heard[decided.argmax()]:
                yield Event(int(epochs.time_ns[decided.argmax()]), HINT, detail=_NO_SBAS)

    def _position_hints(self, results: Results) -> Iterator[Event]:
        found, epochs = positions(results), results.epochs
        at = np.flatnonzero(found.is_sound & ~np.isnan(found.error_m[:, 0]))
        at = at[np.argsort(epochs.receiver[at], kind="stable")]
        times_ns, errors = epochs.time_ns[at], np.c_[found.error_m, np.isfinite(epochs.vpl_m)][at]
        receivers, starts = np.unique(epochs.receiver[at], return_index=True)
        spans = pairwise([*starts.tolist(), len(at)])
        for receiver, own in zip(receivers.tolist(), starmap(slice, spans), strict=True):
            for time_ns, text in self._set_ups[receiver].hints(times_ns[own], errors[own]):
                yield Event(time_ns, HINT, 0, receiver, text)


def _dops(results: Results, epoch: Ints) -> Dops:
    sats = results.satellites
    used = sats.used
    if StandAloneRanges in results.tables:
        used = used | (results.table(StandAloneRanges).standalone_used == 1)
    at = np.flatnonzero(used)
    rows = sats.linearised_direction_enu.take(at, 0), 0.0, np.ones(len(at)), CLOCK_OF[sats.sat[at]]
    east, north, up = np.diagonal(
        LeastSquares(len(results.epochs), epoch[at], *rows).covariance_m2
    ).T
    hdop, vdop, pdop = np.sqrt([east + north, up, east + north + up])
    return Dops.beside(results.epochs, hdop=hdop, vdop=vdop, pdop=pdop)
