"""Makes the stations' ranges on whole seconds, less what ephemeris and troposphere explain."""

from dataclasses import dataclass

import numpy as np

from monitor.gnss import atmosphere, gpstime
from monitor.gnss.constants import L1_HZ, L2_HZ, L5_HZ, SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import (
    FIT_NS,
    EphemerisStore,
    at_reception,
    gps_clock_polynomial_s,
    gps_orbit,
)
from monitor.gnss.geodesy import elevation_deg, norm
from monitor.gnss.gpstime import SECOND_NS, TAG_SLACK_NS, nearest_second
from monitor.gnss.records import STATION_MASK_DEG, Measurements, range_keys
from monitor.gnss.signals import SAT_LIMIT, WAVELENGTH_M, Signal
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column, differs_from_previous
from monitor.monitors.master import kriging
from monitor.monitors.master.bounds import two_sided_k
from monitor.monitors.master.levelling import Leveller
from monitor.monitors.master.results import SATS, ReferenceNetwork
from monitor.results import EpochResults, SatelliteResults
from monitor.sbas.l1 import igp
from monitor.sbas.l1.cells import choose_cells, weights_of
from monitor.sbas.l1.content import GridMask
from monitor.settings import MasterSettings
from monitor.user.geometry import LONGEST_CODE_M

#: The second code of a range is P2, L2C or L5, in that order of preference. Each has its own bias.
SECOND_CODES = 3
_SECOND_CODE_OF = np.array(
    [-1 if s < Signal.L2W else 0 if s <= Signal.L2P else 1 if s < Signal.L5Q else 2 for s in Signal]
)
#: By second code: what its difference from L1 is multiplied by to give the delay on L1.
IONO_SHARE = 1 / ((L1_HZ / np.array([L2_HZ, L2_HZ, L5_HZ])) ** 2 - 1)


@dataclass(frozen=True, eq=False)
class StationRanges(Table):
    """Has a row per second, receiver and satellite. Residuals hold the receiver's clock."""

    second: Ints = column(np.int64)
    receiver: Ints = column(np.int64)
    slot: Ints = column(np.int64)  # an index into SATS
    direction_enu: Floats = column(np.float64, 3)
    sight: Floats = column(np.float64, 4)  # the unit vector in ECEF, and 1
    pierce_m: Floats = column(np.float64, 3)
    obliquity: Floats = column()
    corners: Ints = column(np.int64, 4)  # rows of the grid mask; -1 for none
    corner_weights: Floats = column(np.float64, 4)
    # These are levelled, and still hold the code biases. They are NaN with one frequency.
    second_code: Ints = column(np.int64)
    free_m: Floats = column()  # ionosphere-free
    sigma_free_m: Floats = column()
    delay_m: Floats = column()  # the slant delay on L1
    sigma_delay_m: Floats = column()
    p1_less_c1_m: Floats = column()
    # The coherence test says this of the satellite, over all stations.
    coherence: Floats = column()
    divergence_m: Floats = column()
    # These are as an L1 user has them, before any ionospheric correction.
    l1_m: Floats = column()
    sigma_l1_m: Floats = column()  # of the troposphere and the receiver
    # The received broadcast says this along the line of sight; NaN where it offers no range.
    received_m: Floats = column()
    received_residual_m: Floats = column()  # what it leaves of the L1 range
    received_udrei: Ints = column(np.int64)
    received_delta_udre: Floats = column()
    received_sigma_flt_m: Floats = column()


@dataclass(frozen=True, eq=False)
class _Pairs(Table):
    """Has what levelling needs of each row of the ranges, which is NaN with one frequency."""

    signal: Ints = column(np.int64)
    less_carrier_m: Floats = column(np.float64, 3)
    carriers_apart_m: Floats = column()
    lock_s: Floats = column()
    slip: Bools = column(bool)


def cut_off_ns(second: Array | int) -> Array:
    """A second uses the navigation data known by then, which no epoch of it precedes."""
    return np.atleast_1d(second) * SECOND_NS - TAG_SLACK_NS


def reference_sets(gps: EphemerisStore, sat: Array, second: Ints) -> Ints:
    """Finds the ephemeris that residuals refer to; 0 where none is in its fit interval."""
    row = gps.newest(sat, cut_off_ns(second), np.arange(len(sat)))
    return row * (np.abs(second * SECOND_NS - gps.sets.time_ns[row]) <= FIT_NS)


def grid_cells(mask: GridMask, lat_deg: Floats, lon_deg: Floats) -> tuple[Ints, Floats]:
    """Gives the rows of the mask around each pierce point, and their weights; NaN outside it."""
    row_of_point = np.full(igp.POINTS, -1)
    row_of_point[mask.point] = np.arange(len(mask))
    cells = choose_cells(lat_deg, lon_deg, row_of_point >= 0)
    corners = row_of_point[cells.points]
    weights, serves = weights_of(cells, corners >= 0)
    return corners.T, np.where(serves, weights * (corners >= 0), np.nan).T


class RangeMaker:
    """Takes blocks as they come, and levels each second once all its receivers have given it."""

    def __init__(
        self,
        network: ReferenceNetwork,
        gps: EphemerisStore,
        mask: GridMask,
        settings: MasterSettings,
    ) -> None:
        self._network, self._gps, self._settings = network, gps, settings
        self._count = len(network.station)
        self._leveller = Leveller(network.station, len(SATS), two_sided_k(settings.false_alarm))
        self._mask = mask
        self._waiting = StationRanges(), _Pairs()
        #: By receiver: the last second for which it has given an epoch.
        self.given_s = np.zeros(self._count, np.int64)

    def add(
        self,
        epochs: EpochResults,
        sats: SatelliteResults,
        audited_m: Floats,
        measured: Measurements,
    ) -> None:
        """Takes a block's measurements, what the engine made of them, and the audit's residuals."""
        moments = np.unique(np.append(epochs.time_ns, measured.time_ns))
        taken = self._on_seconds(epochs)
        taken_keys = np.searchsorted(moments, epochs.time_ns[taken]) * self._count
        taken_keys += epochs.receiver[taken]
        keys = range_keys(moments, sats.time_ns, sats.receiver, sats.sat, self._count)
        second = nearest_second(sats.time_ns)
        is_taken = np.zeros(len(moments) * self._count, bool)
        is_taken[taken_keys] = True
        wanted = is_taken[keys // SAT_LIMIT] & (sats.sat <= SATS[-1])
        at = np.flatnonzero(wanted & (sats.elevation_deg >= STATION_MASK_DEG))
        ephemeris = reference_sets(self._gps, sats.sat[at], second[at])
        at, ephemeris = at[ephemeris > 0], ephemeris[ephemeris > 0]
        pairs, codes_apart_m = self._paired(keys[at], moments, measured)
        ranges = self._unlevelled(sats[at], ephemeris, audited_m[at], pairs, codes_apart_m)
        self._waiting = (
            StationRanges.join([self._waiting[0], ranges]),
            _Pairs.join([self._waiting[1], pairs]),
        )

    def take(self, last_s: int) -> StationRanges:
        """Gives the levelled ranges up to a second, in order of second and receiver."""
        ranges, pairs = self._waiting
        keys = ranges.second * self._count + ranges.receiver
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            ranges, pairs = ranges[order], pairs[order]
        due = int(ranges.second.searchsorted(last_s, side="right"))
        self._waiting = ranges[due:], pairs[due:]
        if not due:
            return StationRanges()
        ranges, pairs = ranges[:due], pairs[:due]
        level = self._leveller.level(
            ranges.second,
            ranges.receiver,
            ranges.slot,
            pairs.signal,
            pairs.less_carrier_m,
            pairs.carriers_apart_m,
            pairs.lock_s,
            pairs.slip,
            elevation_deg(ranges.direction_enu),
        )
        share, sigma_m = IONO_SHARE[ranges.second_code], level.sigma_m * self._settings.noise_scale
        of_l1_m, of_other_m = level.error_m.T
        delay_m = ranges.delay_m - share * (of_other_m - of_l1_m)
        return ranges.with_columns(
            free_m=ranges.free_m - of_l1_m - delay_m,
            sigma_free_m=np.hypot(np.hypot(1 + share, share) * sigma_m, ranges.sigma_free_m),
            delay_m=delay_m,
            sigma_delay_m=np.sqrt(2) * share * sigma_m,
            p1_less_c1_m=level.p1_less_c1_m,
            coherence=level.coherence,
            divergence_m=(1 + share) * level.divergence_m,
        )

    def _on_seconds(self, epochs: EpochResults) -> Ints:
        """Picks each reference receiver's first epoch of each second."""
        second = nearest_second(epochs.time_ns)
        wanted = np.abs(epochs.time_ns - second * SECOND_NS) <= TAG_SLACK_NS
        wanted &= self._network.station[epochs.receiver] >= 0
        at = np.flatnonzero(wanted & (second > self.given_s[epochs.receiver]))
        at = at[np.unique(second[at] * self._count + epochs.receiver[at], return_index=True)[1]]
        np.maximum.at(self.given_s, epochs.receiver[at], second[at])
        return at

    def _unlevelled(
        self,
        sats: SatelliteResults,
        ephemeris: Ints,
        audited_m: Floats,
        pairs: _Pairs,
        codes_apart_m: Floats,
    ) -> StationRanges:
        """Works at the known position, since a large fault moves the one that the engine uses."""
        sets, antennas = self._gps.sets[ephemeris], self._network.antennas[sats.receiver]
        sent_ns = sats.time_ns - gpstime.nanoseconds(sats.code_raw_m / SPEED_OF_LIGHT_M_S)
        sent_ns -= gpstime.nanoseconds(gps_clock_polynomial_s(sets, sent_ns))
        position_m, clock_s = gps_orbit(sets, sent_ns)
        line_m = at_reception(position_m, antennas.ecef_m) - antennas.ecef_m
        distance_m = norm(line_m)
        unit = line_m / distance_m[:, None]
        direction = antennas.to_local(unit)
        first = differs_from_previous(sats.time_ns) | differs_from_previous(sats.receiver)
        places, day = antennas[first], gpstime.day_of_year(sats.time_ns[first])
        zenith_m = atmosphere.zenith_delay_m(places.lat_deg, places.height_m, day)
        zenith_m = zenith_m[first.cumsum() - 1]
        range_m = distance_m - SPEED_OF_LIGHT_M_S * clock_s
        modelled_m = range_m + zenith_m * atmosphere.mapping(direction[:, 2])

        pierce = atmosphere.pierce_points(antennas, direction)
        corners, weights = grid_cells(self._mask, *pierce[:2])
        received_m = sats.code_smoothed_m - sats.iono_slant_m - sats.tropo_slant_m - range_m
        second_code, blank = _SECOND_CODE_OF[pairs.signal], np.array(np.nan)
        return StationRanges(
            second=nearest_second(sats.time_ns),
            receiver=sats.receiver,
            slot=sats.sat - SATS[0],
            direction_enu=direction,
            sight=np.column_stack([unit, np.ones(len(unit))]),
            pierce_m=kriging.on_shell_m(*pierce[:2]),
            obliquity=pierce.obliquity,
            corners=corners,
            corner_weights=weights,
            second_code=second_code,
            free_m=sats.code_raw_m - modelled_m,
            sigma_free_m=sats.sigma_tropo_m,
            delay_m=IONO_SHARE[second_code] * codes_apart_m,
            **dict.fromkeys(("sigma_delay_m", "p1_less_c1_m", "coherence", "divergence_m"), blank),
            l1_m=sats.code_smoothed_m - modelled_m,
            sigma_l1_m=np.hypot(sats.sigma_tropo_m, sats.sigma_air_m),
            received_m=np.where(np.isnan(audited_m), np.nan, received_m - sats.prefit_residual_m),
            received_residual_m=audited_m,
            received_udrei=sats.udrei,
            received_delta_udre=sats.delta_udre,
            received_sigma_flt_m=sats.sigma_flt_m,
        )

    def _paired(self, wanted: Ints, moments: Ints, rows: Measurements) -> tuple[_Pairs, Floats]:
        """Finds the signals of each wanted key. It also gives the second code less L1 C/A."""
        keys = range_keys(moments, rows.time_ns, rows.receiver, rows.sat, self._count)
        order = np.flatnonzero((rows.code_m > 0) & (rows.code_m < LONGEST_CODE_M))
        order = order[np.argsort(keys[order] * len(Signal) + rows.signal[order], kind="stable")]
        signal = rows.signal[order]
        others = order[(_SECOND_CODE_OF[signal] >= 0) & np.isfinite(rows.carrier_cycles[order])]
        others = others[rows.sat[others] <= SATS[-1]]
        others = others[_of_one_second_code(keys[others] // SAT_LIMIT, rows.signal[others])]

        def found(among: Ints) -> tuple[Ints, Floats]:
            at = np.searchsorted(keys[among], wanted)
            row = np.append(among, 0)[at]
            return row, np.where(np.append(keys[among], -1)[at] == wanted, rows.code_m[row], np.nan)

        (one, c1_m), (_, p1_m) = (found(order[signal == s]) for s in (Signal.L1C, Signal.L1W))
        two, c2_m = found(others)
        l1_m, l2_m = (rows.carrier_cycles[at] * WAVELENGTH_M[rows.signal[at]] for at in (one, two))
        share, apart_m = IONO_SHARE[_SECOND_CODE_OF[rows.signal[two]]], l1_m - l2_m
        less_carrier_m = [
            c1_m - l1_m - 2 * share * apart_m,
            c2_m - l2_m - 2 * (1 + share) * apart_m,
            p1_m - c1_m,
        ]
        pairs = _Pairs(
            signal=np.where(np.isnan(c2_m), Signal.L2W, rows.signal[two]),
            less_carrier_m=np.transpose(less_carrier_m),
            carriers_apart_m=apart_m,
            lock_s=np.fmin(rows.lock_s[one], rows.lock_s[two]),
            slip=rows.slip[one] | rows.slip[two],
        )
        return pairs, c2_m - c1_m


def _of_one_second_code(epoch: Ints, signal: Array) -> Bools:
    """Picks one second code for each epoch of a receiver, since the receiver delays each by itself.

    It is the preferred one among those with at least half as many signals as any other.
    """
    number, code = np.cumsum(differs_from_previous(epoch)), _SECOND_CODE_OF[signal]
    counts = np.zeros((number.max(initial=0) + 1, SECOND_CODES), np.int64)
    np.add.at(counts, (number, code), 1)
    chosen = (2 * counts >= counts.max(axis=1, keepdims=True)).argmax(axis=1)
    return np.asarray(code == chosen[number])
