"""The geometry of each epoch before any SBAS data is applied: satellites and rough positions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from monitor.gnss import atmosphere, gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, WGS84_SEMI_MAJOR_M
from monitor.gnss.ephemeris import EphemerisStore, at_reception, gps_clock_polynomial_s, gps_orbit
from monitor.gnss.geodesy import Places, dot, norm
from monitor.gnss.records import Epochs, Observations
from monitor.gnss.table import Bools, Floats, Ints, differs_from_previous
from monitor.user.least_squares import LeastSquares, totals

#: Stands for the GEO in use among the satellites of a user without measurements.
GEO_IN_USE = 0
#: No pseudorange is longer, even with a receiver clock that is far off.
LONGEST_CODE_M = 1e9

_GPS_FLIGHT_NS = 75_000_000
_GEO_FLIGHT_NS = 130_000_000
#: Ranges that scatter by more than this about a stated position put the position in doubt.
_DOUBT_M = 1000.0
#: A fix that leaves less scatter than this is believed instead.
_CONSISTENT_M = 100.0
_HIGHEST_M = 2e6
_TYPICAL_ZENITH_DELAY_M = 4.0
_FIX_STEPS = 8
_FIX_SETTLED_M = 1000.0  # the next step would be a few centimetres


@dataclass(frozen=True)
class EpochGeometry:
    epochs: Epochs
    measured: Bools  # by epoch: false for an ideal user, who has every satellite in view
    known_m: Floats  # by epoch: the stated position in ECEF, or NaN
    linearisation: Places  # by epoch: where geometry and atmosphere are worked out
    observations: Observations

    def select(self, epochs: Ints) -> Self:
        """Returns the geometry of some epochs, in rising order."""
        number = np.full(len(self.epochs), -1)
        number[epochs] = np.arange(len(epochs))
        epoch = number[self.observations.epoch]
        rows = np.flatnonzero(epoch >= 0)
        observations = self.observations[rows].with_columns(epoch=epoch[rows])
        parts = self.epochs[epochs], self.measured[epochs], self.known_m[epochs]
        return type(self)(*parts, self.linearisation[epochs], observations)

    def sky(self) -> tuple[Ints, Observations, Ints | None]:
        """Returns the times and the observations that differ, and each observation's row of them.

        Ideal users of one moment see a satellite alike, wherever they are. If there is nothing to
        share, the epochs and observations come back as they are, with None.
        """
        rows, is_new = self.observations, differs_from_previous(self.epochs.time_ns)
        if is_new.all() or self.measured.any():
            return self.epochs.time_ns, rows, None
        moments_ns, sats = self.epochs.time_ns[is_new], int(rows.sat.max(initial=0)) + 1
        key = ((np.cumsum(is_new) - 1) * sats)[rows.epoch] + rows.sat
        example = np.full(len(moments_ns) * sats, -1)
        example[key] = np.arange(len(rows))
        keys = np.flatnonzero(example >= 0)
        shared = rows[example[keys]].with_columns(epoch=keys // sats)
        return moments_ns, shared, (np.cumsum(example >= 0) - 1)[key]

    def linearised_at(self, ecef_m: Floats) -> Self:
        return replace(self, linearisation=Places.at(ecef_m))


def _with_orbits(rows: Observations, store: EphemerisStore, epoch_ns: Ints) -> Observations:
    """Adds the newest ephemeris, and takes the satellite's clock offset out of `transmit_ns`."""
    ephemeris = store.newest(rows.sat, epoch_ns, rows.epoch)
    offset_s = gps_clock_polynomial_s(store.sets, rows.transmit_ns, ephemeris)
    transmit_ns = rows.transmit_ns - gpstime.nanoseconds(offset_s)
    position_m, clock_s = gps_orbit(store.sets, transmit_ns, ephemeris)
    return rows.with_columns(
        transmit_ns=transmit_ns, ephemeris=ephemeris, position_m=position_m, clock_s=clock_s
    )


def measured_observations(
    rows: Observations, store: EphemerisStore, epoch_ns: Ints
) -> Observations:
    """Completes rows that have their codes, and the time of reception as `transmit_ns`."""
    sent_ns = rows.transmit_ns - gpstime.nanoseconds(rows.code_m / SPEED_OF_LIGHT_M_S)
    return _with_orbits(rows.with_columns(transmit_ns=sent_ns), store, epoch_ns)


def ideal_observations(
    epochs: Ints, epoch_ns: Ints, places: Places, store: EphemerisStore, with_geo: bool
) -> Observations:
    """Lists by epoch each satellite above the horizon, and the GEO if it may be ranged on."""
    # The users of a map share their moments, and so their orbits.
    moments_ns, moment = np.unique(epoch_ns[epochs], return_inverse=True)
    sats = np.append(store.satellites, np.full(int(with_geo), GEO_IN_USE))
    flight_ns = np.where(sats == GEO_IN_USE, _GEO_FLIGHT_NS, _GPS_FLIGHT_NS)
    at, sent_ns = np.arange(len(moments_ns)).repeat(len(sats)), moments_ns[:, None] - flight_ns
    sky = Observations(at, np.tile(sats, len(moments_ns)), transmit_ns=sent_ns.ravel())
    sky, users = _with_orbits(sky, store, moments_ns), places[epochs]
    up = users.from_local(np.array([0.0, 0.0, 1.0]))
    sat_m = sky.position_m.reshape(len(moments_ns), len(sats), 3).transpose(0, 2, 1).copy()
    height_m = np.einsum("uas,ua->us", sat_m.take(moment, 0), up)
    in_view = np.flatnonzero((height_m > dot(users.ecef_m, up)[:, None]) | (sats == GEO_IN_USE))
    user = in_view // max(len(sats), 1)
    row = in_view + ((moment - np.arange(len(epochs))) * len(sats))[user]
    return sky[row].with_columns(epoch=epochs[user])


def _healthy_ranges(rows: Observations, store: EphemerisStore) -> tuple[Ints, Floats, Floats]:
    """Returns the epoch, the satellite's position, and the range without the satellite's clock."""
    healthy = (rows.ephemeris > 0) & (store.sets.health[rows.ephemeris] == 0)
    at = np.flatnonzero(healthy & ~np.isnan(rows.code_m))
    range_m = rows.smoothed_m[at] + SPEED_OF_LIGHT_M_S * rows.clock_s[at]
    return rows.epoch[at], rows.position_m.take(at, 0), range_m


def clock_offsets_ns(known_m: Floats, rows: Observations, store: EphemerisStore) -> Ints:
    """Returns how far each epoch's tag is ahead of GPS time, to about 0.1 µs; 0 where unknown.

    Some receivers let that reach milliseconds, in which an aircraft flies decimetres.
    """
    epoch, sat_m, range_m = _healthy_ranges(rows, store)
    misfit_m = totals(range_m - norm(sat_m - known_m.take(epoch, 0)), epoch, len(known_m))
    mean_m = np.nan_to_num(misfit_m) / np.maximum(np.bincount(epoch, minlength=len(known_m)), 1)
    return gpstime.nanoseconds(mean_m / SPEED_OF_LIGHT_M_S)


def rough_positions_m(known_m: Floats, rows: Observations, store: EphemerisStore) -> Floats:
    """Returns the stated position if the ranges fit it, or else a stand-alone fix or NaN."""
    epoch, sat_m, range_m = _healthy_ranges(rows, store)
    unknown = np.isnan(known_m[:, 0])
    misfit_m = range_m - norm(sat_m - known_m.take(epoch, 0))
    doubted = unknown | (_scatter_m(misfit_m, epoch, len(known_m)) > _DOUBT_M)
    if not doubted.any():
        return known_m
    at = np.flatnonzero(doubted[epoch])
    fix_m, scatter_m = _stand_alone_fix(len(known_m), epoch[at], sat_m[at], range_m[at])
    return np.where((unknown | (scatter_m < _CONSISTENT_M))[:, None], fix_m, known_m)


def near_earth(ecef_m: Floats) -> Bools:
    """Says whether a fix could be a receiver's at all."""
    return np.abs(norm(ecef_m) - WGS84_SEMI_MAJOR_M) < _HIGHEST_M


def _scatter_m(values_m: Floats, epoch: Ints, epochs: int) -> Floats:
    count = np.maximum(np.bincount(epoch, minlength=epochs), 1)
    centred_m = values_m - (totals(values_m, epoch, epochs) / count)[epoch]
    return np.sqrt(totals(centred_m * centred_m, epoch, epochs) / count)


def _stand_alone_fix(
    epochs: int, epoch: Ints, sat_m: Floats, range_m: Floats
) -> tuple[Floats, Floats]:
    """Returns each epoch's fix and scatter, starting on the ground below its satellites."""
    centre_m = np.stack([totals(sat_m[:, axis], epoch, epochs) for axis in range(3)], axis=1)
    trial_m = centre_m * (WGS84_SEMI_MAJOR_M / np.maximum(norm(centre_m), 1))[:, None]
    fix_m, scatter_m = np.full((epochs, 3), np.nan), np.full(epochs, np.nan)
    for _ in range(_FIX_STEPS):
        user_m = trial_m.take(epoch, 0)
        line_m = at_reception(sat_m, user_m) - user_m
        distance_m = norm(line_m)
        direction = line_m / distance_m[:, None]
        slant = atmosphere.mapping(dot(direction, user_m) / WGS84_SEMI_MAJOR_M)
        misfit_m = range_m - distance_m - _TYPICAL_ZENITH_DELAY_M * slant
        fit = LeastSquares(epochs, epoch, direction, misfit_m, slant)
        trial_m, step_m = trial_m + fit.offset_m, norm(fit.offset_m)

        settled = (step_m < _FIX_SETTLED_M) & near_earth(trial_m)
        fix_m[settled] = trial_m[settled]
        scatter_m[settled] = np.sqrt(fit.unexplained((0, 1, 2))[settled] / fit.count[settled])
        going = np.flatnonzero((step_m >= _FIX_SETTLED_M)[epoch])
        if not len(going):
            break
        epoch, sat_m, range_m = epoch[going], sat_m[going], range_m[going]
    return fix_m, scatter_m
