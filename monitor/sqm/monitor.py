"""The signal quality and coherence monitors, as the engine calls them block by block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor import orbits
from monitor.deformation.multicorrelator import TAPS
from monitor.geodesy import Places, elevation_deg, norm, to_ecef
from monitor.gpstime import LONG_AGO_NS, NEVER_NS, SECOND_NS
from monitor.navigation import GpsNavigation
from monitor.receivers import Receiver
from monitor.records import Band, Measurements, Records
from monitor.results import Event, SatelliteResults
from monitor.settings import SqmSettings
from monitor.signals import SAT_LIMIT
from monitor.sqm import coherence
from monitor.sqm.calibration import Calibration
from monitor.sqm.decision import Decision
from monitor.sqm.expectations import Expectations, coherence_sigmas_m
from monitor.sqm.network import Network
from monitor.sqm.peaks import TapSets, tap_sets, track_of
from monitor.sqm.samples import GROUPS, Samples
from monitor.sqm.shape import ShapeFilters
from monitor.sqm.verdicts import Check, Verdicts
from monitor.table import Floats, Ints

_CHECKS = {Band.L1: (Check.L1, Check.L1_COHERENCE), Band.L5: (Check.L5, Check.L5_COHERENCE)}
_SECONDS_AT_ONCE = 256

Rows = TapSets | Measurements | SatelliteResults


class Outcome(NamedTuple):
    verdicts: Verdicts
    events: list[Event]
    samples: dict[Check, Samples]


class SignalQuality:
    """Begins with the first taps, or with the first measurements if coherence is always on."""

    def __init__(
        self,
        settings: SqmSettings,
        receivers: Sequence[Receiver],
        calibration: Calibration | None = None,
    ) -> None:
        self._settings, names = settings, [each.name for each in receivers]
        known = np.transpose([each.position or [np.nan] * 3 for each in receivers])
        self._places = Places.at(to_ecef(*known))
        expected = [
            Expectations(check, settings, names, calibration.of(check) if calibration else None)
            for check in Check
        ]
        self._advisory = np.column_stack([each.advisory for each in expected])
        bandwidths_mhz = [each.bandwidth_mhz or settings.bandwidth_mhz for each in receivers]
        self._shapes, self._coherences, self._networks = {}, {}, {}
        for band, (shape, code) in _CHECKS.items():
            for receiver, group in np.ndindex(len(receivers), len(GROUPS)):
                expected[code].assume(receiver, group, coherence_sigmas_m(settings))
            self._shapes[band] = ShapeFilters(band, settings, bandwidths_mhz, expected[shape])
            self._coherences[band] = coherence.CoherenceFilters(len(receivers), expected[code])
            self._networks[shape] = Network(settings, expected[shape], TAPS)
            self._networks[code] = Network(settings, expected[code], 0)
        self._decision = Decision(settings.hold_s)
        self._began_ns = np.full(len(Check), NEVER_NS)
        self._given_s = self._awake_until_s = LONG_AGO_NS // SECOND_NS

    def advance(
        self, records: Records, seen: SatelliteResults, gps: GpsNavigation, until_ns: int
    ) -> Outcome:
        """`seen` has the elevations that the user's solution found in the same block."""
        samples = self._samples(records, seen, gps)
        seconds_ns = self._seconds(samples, until_ns) * SECOND_NS
        verdicts, events, after_ns = [], [], LONG_AGO_NS
        for start in range(0, max(len(seconds_ns), 1), _SECONDS_AT_ONCE):
            part_ns = seconds_ns[start : start + _SECONDS_AT_ONCE]
            up_to_ns = part_ns[-1] if start + _SECONDS_AT_ONCE < len(seconds_ns) else until_ns
            tests = {
                check: self._networks[check].test(_between(rows, after_ns, up_to_ns), part_ns)
                for check, rows in samples.items()
                if self._began_ns[check] < NEVER_NS
            }
            after_ns = up_to_ns
            if len(part_ns):
                rows, found = self._decision.decide(part_ns, tests, self._began_ns, self._advisory)
                verdicts.append(rows)
                events += found
        return Outcome(Verdicts.join(verdicts), events, samples)

    def _samples(
        self, records: Records, seen: SatelliteResults, gps: GpsNavigation
    ) -> dict[Check, Samples]:
        sets = {band: tap_sets(records.taps, band) for band in Band}
        for band, (shape, _) in _CHECKS.items():
            self._began_ns[shape] = sets[band].time_ns.min(initial=self._began_ns[shape])
        measured = coherence.in_order(records.measurements)
        if self._settings.coherence != "always":
            measured = measured[measured.time_ns >= self._began_ns[[Check.L1, Check.L5]].min()]

        samples = {}
        for band, (shape, code) in _CHECKS.items():
            rows, partner, iono_m = coherence.of_band(measured, band)
            lost = rows.slip | ~np.isfinite(rows.carrier_cycles)
            unlocked = _looked_up(sets[band], rows, lost.astype(float)) > 0
            elevations_deg = self._elevations_deg(sets[band], seen, gps)
            samples[shape] = self._shapes[band].filter(sets[band], elevations_deg, unlocked)
            if self._settings.coherence != "never":
                self._began_ns[code] = rows.time_ns.min(initial=self._began_ns[code])
                elevations_deg = self._elevations_deg(rows, seen, gps)
                samples[code] = self._coherences[band].filter(rows, partner, iono_m, elevations_deg)
        return samples

    def _elevations_deg(self, rows: Rows, seen: SatelliteResults, gps: GpsNavigation) -> Floats:
        """The solution's, or else by an ephemeris and the known position."""
        found_deg = _looked_up(rows, seen, seen.elevation_deg)
        at = np.flatnonzero(np.isnan(found_deg) & ~np.isnan(self._places.lat_deg[rows.receiver]))
        if len(at):
            moments_ns, moment = np.unique(rows.time_ns[at], return_inverse=True)
            keys, index = np.unique(moment * SAT_LIMIT + rows.sat[at], return_inverse=True)
            moment, sat = np.divmod(keys, SAT_LIMIT)
            held = gps.newest(sat, moments_ns, moment)
            sat_m, has = np.full((len(keys), 3), np.nan), np.flatnonzero(held)
            sat_m[has] = orbits.gps_orbit(gps.sets[held[has]], moments_ns[moment[has]]).position_m
            places = self._places[rows.receiver[at]]
            line_m = sat_m[index] - places.ecef_m
            found_deg[at] = elevation_deg(places.to_local(line_m / norm(line_m)[:, None]))
        return found_deg

    def _seconds(self, samples: dict[Check, Samples], until_ns: int) -> Ints:
        """The whole seconds that are due, but for those long after any input."""
        times_ns = np.concatenate([rows.time_ns for rows in samples.values()])
        heard_s = np.unique(-(-times_ns // SECOND_NS))
        linger_s = self._settings.hold_s + int(self._settings.stale_s) + 2
        first_s = np.maximum(np.append(LONG_AGO_NS // SECOND_NS, heard_s), self._given_s + 1)
        end_s = np.append(self._awake_until_s, heard_s + linger_s)
        self._awake_until_s, self._given_s = int(end_s.max()), until_ns // SECOND_NS
        end_s = np.minimum(end_s, np.append(first_s[1:], self._given_s + 1))
        counts = np.maximum(end_s - first_s, 0)
        return np.arange(counts.sum()) + (first_s - counts.cumsum() + counts).repeat(counts)


def _between(samples: Samples, after_ns: int, up_to_ns: int) -> Samples:
    rows = slice(*np.searchsorted(samples.time_ns, [after_ns, up_to_ns], side="right"))
    return samples.select(rows)


def _looked_up(wanted: Rows, source: Rows, values: Floats) -> Floats:
    """The value of the source's row of the same time, receiver and satellite; or NaN."""
    if not len(source) or not len(wanted):
        return np.full(len(wanted), np.nan)
    moments_ns = np.unique(source.time_ns)
    asked, held = (
        np.searchsorted(moments_ns, rows.time_ns) << 32 | track_of(rows)
        for rows in (wanted, source)
    )
    order = np.argsort(held, kind="stable")
    match = order.take(np.searchsorted(held, asked, sorter=order), mode="clip")
    same = (held[match] == asked) & (source.time_ns[match] == wanted.time_ns)
    return np.where(same, values[match], np.nan)
