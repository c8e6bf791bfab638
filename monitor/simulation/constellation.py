"""The satellites: their sets on the air, and their true orbits, clocks and biases."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.constants import EARTH_ROTATION_RAD_S, L1_HZ, SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import GALILEO_FIT_NS, Orbit, gps_orbit
from monitor.gnss.geodesy import norm
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Ephemerides
from monitor.gnss.signals import CARRIER_HZ, SAT_LIMIT, Signal, is_galileo, is_sbas
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.sbas.l1.content import geo_motion
from monitor.sbas.l5.geo_ephemeris import GeoElements
from monitor.simulation.ephemerides import HANDOVER_S, SET_INTERVAL_S
from monitor.simulation.randomness import Randomness, ease

#: By signal: its ionospheric delay and its group delay, over those of L1.
DISPERSION = (L1_HZ / CARRIER_HZ) ** 2
#: Sets further apart than this tell of a manoeuvre or a clock reset.
_AGREEMENT_M = 30.0


def _key(sat: Array, second: Array) -> Ints:
    return sat.astype(np.int64) << 40 | second


class Constellation:
    """Look-ups take satellites and times of one length, and only satellites of `sats`."""

    def __init__(self, sets: Ephemerides, on_air_s: Ints | None = None) -> None:
        """Without `on_air_s`, each set goes on the air two hours before its toe."""
        if on_air_s is None:
            on_air_s = sets.time_ns // SECOND_NS - SET_INTERVAL_S
        keys = _key(sets.sat, on_air_s)
        order = np.argsort(keys, kind="stable")
        # A set that is replaced before the handover to it has ended is left out.
        order = order[np.append(np.diff(keys[order]) >= HANDOVER_S, True)]
        self.sets, self._keys, self.on_air_s = sets[order], keys[order], on_air_s[order]
        self.sats = np.unique(self.sets.sat)
        self._follows = np.append(False, np.diff(self._keys) <= 2 * SET_INTERVAL_S)

        on_air_ns = self.on_air_s * SECOND_NS
        earlier = self.sets[np.arange(len(order)) - self._follows]
        old, new = gps_orbit(earlier, on_air_ns), gps_orbit(self.sets, on_air_ns)
        apart_m = norm(new.position_m - old.position_m)
        apart_m += SPEED_OF_LIGHT_M_S * np.abs(new.clock_s - old.clock_s)
        self._steady = (apart_m < _AGREEMENT_M) & (self.sets.health == 0)

    def joined(self, other: "Constellation") -> "Constellation":
        sets = Ephemerides.join([self.sets, other.sets])
        return Constellation(sets, np.append(self.on_air_s, other.on_air_s))

    def row_on_air(self, sat: Array, second: Ints) -> Ints:
        """Return the row of `sets` that each satellite sends; its first if it sends none yet."""
        latest = np.searchsorted(self._keys, _key(sat, second), side="right") - 1
        return np.maximum(latest, np.searchsorted(self.sets.sat, sat))

    def transmits(self, sat: Array, second: Ints) -> Bools:
        """Tell whether a set covers this time."""
        row = self.row_on_air(sat, second)
        fit_s = np.where(is_galileo(sat), GALILEO_FIT_NS // SECOND_NS, SET_INTERVAL_S)
        end_s = self.sets.time_ns[row] // SECOND_NS + fit_s
        return (second >= self.on_air_s[row]) & (second <= end_s)

    def is_steady(self, sat: Array, second: Ints) -> Bools:
        """Tell whether it sends a healthy set that continues the one before."""
        return self.transmits(sat, second) & self._steady[self.row_on_air(sat, second)]

    def orbit(self, sat: Array, time_ns: Ints) -> Orbit:
        """Return the broadcast orbit and clock, without the steps between sets."""
        row = self.row_on_air(sat, time_ns // SECOND_NS)
        position_m, clock_s = gps_orbit(self.sets[row], time_ns)
        since_s = gpstime.seconds(time_ns - self.on_air_s[row] * SECOND_NS)
        at = np.flatnonzero(self._follows[row] & (since_s < HANDOVER_S))
        old = gps_orbit(self.sets[row[at] - 1], time_ns[at])
        share = 1 - ease(since_s[at] / HANDOVER_S)
        position_m[at] += (old.position_m - position_m[at]) * share[:, None]
        clock_s[at] += (old.clock_s - clock_s[at]) * share
        return Orbit(position_m, clock_s)


#: One sigma of the broadcast orbit on each axis, and of its clock. These and the fast clock lie
#: among the corrections that WAAS, EGNOS and KASS sent.
ORBIT_ERROR_M, CLOCK_ERROR_M = 1.4, 1.15
_ERROR_SPAN_S = 4 * 3600
#: The size in metres and the span in seconds of each part of what the fast corrections carry.
FAST_CLOCK_PARTS = ((0.7, 3600), (0.3, 200))
#: A GEO's clock swings daily by this much, as in the MT9 of WAAS.
_GEO_CLOCK_M = 7.0
#: One sigma between satellites, as BRUX, ROAP and ZIMJ measured it: of P(Y) against C/A on L1, of
#: L2C against P(Y), and of L5 against what the two P(Y) codes predict.
_P_CODE_BIAS_M, _L2C_BIAS_M, _L5_BIAS_M = 0.33, 0.21, 0.8
#: The true group delay differs from the broadcast T_GD by about one step of its field.
_GROUP_DELAY_ERROR_M = 0.14


class SatelliteErrors(NamedTuple):
    """Says what the broadcast ephemerides get wrong, and the SBAS corrects.

    The arrays are by satellite, then x, y, z, the slow clock and the fast clock.
    """

    scale: float = 1  # on the random errors
    offset_m: Floats = np.zeros((SAT_LIMIT, 5))
    rate_m_s: Floats = np.zeros((SAT_LIMIT, 5))
    first_s: int = 0  # from which the rates count
    code_biases: bool = True
    geos_at_rest: bool = False  # with no motion and no clock error


#: States are those of this long before an epoch: about the flight time of a GPS signal.
STATE_LEAD_S = 0.075
_STEP_NS = 20_000_000
_FAST = 4


class States(NamedTuple):
    """Holds ECEF motion, and the clock that an L1 C/A user sees, ahead of GPS time."""

    position_m: Floats
    velocity_m_s: Floats
    clock_m: Floats
    drift_m_s: Floats


class Space:
    """Look-ups take satellites and GPS seconds of one length."""

    def __init__(
        self,
        gps: Constellation,
        geo_lon_deg: Mapping[int, float],
        randomness: Randomness,
        errors: SatelliteErrors | None = None,
        galileo: Constellation | None = None,
        geo_orbits: GeoElements | None = None,
    ) -> None:
        """With `geo_orbits`, in the order of PRN, the GEOs follow those, off their stations."""
        self.gps, self.galileo, self.errors = gps, galileo, errors or SatelliteErrors()
        #: GPS and Galileo together.
        self.core = core = gps.joined(galileo) if galileo else gps
        self._geos, self._geo_orbits = sorted(geo_lon_deg), geo_orbits
        self.sats = np.sort(np.array([*core.sats, *self._geos], np.int64))
        #: By satellite.
        self.geo_lon_deg = np.full(SAT_LIMIT, np.nan)
        self.geo_lon_deg[list(geo_lon_deg)] = list(geo_lon_deg.values())
        self._randomness = randomness

        def bias_m(name: str, sigma_m: float) -> Floats:
            return sigma_m * self.errors.code_biases * randomness.normal(name, core.sats)

        first_row = np.searchsorted(core.sets.sat, core.sats)
        group_delay_m = SPEED_OF_LIGHT_M_S * core.sets.tgd_s[first_row]
        #: By satellite and signal: the delay of its code against that of L1 C/A.
        self.code_delay_m = np.zeros((SAT_LIMIT, len(Signal)))
        own_m = np.outer(group_delay_m + bias_m("T_GD", _GROUP_DELAY_ERROR_M), DISPERSION - 1)
        own_m[:, 1:] += bias_m("P code bias", _P_CODE_BIAS_M)[:, None]
        own_m[:, Signal.L2L] += bias_m("L2C bias", _L2C_BIAS_M)
        own_m[:, Signal.L5Q] += bias_m("L5 bias", _L5_BIAS_M)
        self.code_delay_m[core.sats] = own_m
        #: By satellite: the clock of an L1/L5 user, who applies no T_GD, less that of an L1 user.
        self.dual_clock_m = self.code_delay_m[:, Signal.L5Q] / (DISPERSION[Signal.L5Q] - 1)
        self.dual_clock_m[core.sats] -= group_delay_m

    def transmits(self, sat: Array, second: Ints) -> Bools:
        present, core = np.ones(len(sat), bool), ~is_sbas(sat)
        present[core] = self.core.transmits(sat[core], second[core])
        return present

    def _given_m(self, sat: Array, time_s: Array, part: int) -> Floats:
        errors = self.errors
        return errors.offset_m[sat, part] + errors.rate_m_s[sat, part] * (time_s - errors.first_s)

    def fast_clock_m(self, sat: Array, time_s: Array) -> Floats:
        """Return the part of the clock that the fast corrections carry."""
        wander = self._randomness.wander
        parts = [m * wander(f"fast clock {s}", sat, time_s, s) for m, s in FAST_CLOCK_PARTS]
        return self.errors.scale * np.add(*parts) + self._given_m(sat, time_s, _FAST)

    def _slow_errors_m(self, sat: Array, time_s: Array) -> tuple[Floats, Floats]:
        """Return the true position and clock less the broadcast ones."""
        *axes_m, clock_m = (
            self.errors.scale * size_m * self._randomness.wander(name, sat, time_s, _ERROR_SPAN_S)
            + self._given_m(sat, time_s, part)
            for part, (name, size_m) in enumerate(
                [*((f"orbit {axis}", ORBIT_ERROR_M) for axis in "xyz"), ("clock", CLOCK_ERROR_M)]
            )
        )
        # The broadcast clock is that of the P(Y) codes, so a C/A user also sees their bias.
        return np.stack(axes_m, axis=-1), clock_m + self.code_delay_m[sat, Signal.L1W]

    def slow_core(self, sat: Array, second: Ints) -> tuple[Floats, Floats]:
        """Return the true position and clock on the second, in metres, without the fast clock."""
        position_m, clock_s = self.core.orbit(sat, second * SECOND_NS)
        orbit_error_m, clock_error_m = self._slow_errors_m(sat, second)
        return position_m + orbit_error_m, SPEED_OF_LIGHT_M_S * clock_s + clock_error_m

    def geo_motion(self, geo: Array, time_s: Array) -> tuple[Floats, Floats, Floats]:
        return geo_motion(self.geo_lon_deg[geo], time_s, swings=not self.errors.geos_at_rest)

    def slow_geo_clock(self, geo: Array, time_s: Array) -> tuple[Floats, Floats]:
        """Return the clock in metres and its drift, as MT9 carries them."""
        phase, size_m = (
            EARTH_ROTATION_RAD_S * time_s + geo,
            0 if self.errors.geos_at_rest else _GEO_CLOCK_M,
        )
        drift_m_s = size_m * EARTH_ROTATION_RAD_S * np.cos(phase) + self.errors.rate_m_s[geo, 3]
        return size_m * np.sin(phase) + self._given_m(geo, time_s, 3), drift_m_s

    def states(self, sat: Array, second: Ints, later_ns: Ints | int = 0) -> States:
        """Return the states `STATE_LEAD_S` before each time; NaN for an unknown satellite."""
        count = len(sat)
        time_ns = second * SECOND_NS + later_ns - round(STATE_LEAD_S * SECOND_NS)
        time_s, lon_deg = time_ns / SECOND_NS, self.geo_lon_deg[sat]
        states = States(*np.full((2, count, 3), np.nan), *np.zeros((2, count)))
        at = np.flatnonzero(~np.isnan(lon_deg))
        for whole, part in zip(states, self._geo_states(sat[at], time_ns[at]), strict=True):
            whole[at] = part

        at = np.flatnonzero(np.isin(sat, self.core.sats))
        for whole, part in zip(states, self._core_states(sat[at], time_ns[at]), strict=True):
            whole[at] = part
        return states._replace(
            clock_m=states.clock_m + self.fast_clock_m(sat, time_s),
            drift_m_s=states.drift_m_s + self.errors.rate_m_s[sat, _FAST],
        )

    def geo_elements(self, geo: Array, t0_ns: Ints) -> GeoElements:
        """Return the true orbits of GEOs that have `geo_orbits`, with their slow clocks."""
        assert self._geo_orbits is not None
        sets = self._geo_orbits[np.searchsorted(self._geos, geo)].referred_to(t0_ns)
        clock_m, drift_m_s = self.slow_geo_clock(geo, t0_ns / SECOND_NS)
        return sets.with_columns(agf0_m=sets.agf0_m + clock_m, agf1_m_s=sets.agf1_m_s + drift_m_s)

    def _geo_states(self, geo: Array, time_ns: Ints) -> States:
        if self._geo_orbits is None:
            time_s = time_ns / SECOND_NS
            return States(*self.geo_motion(geo, time_s)[:2], *self.slow_geo_clock(geo, time_s))
        sets = self.geo_elements(geo, time_ns)
        now_m, soon_m = sets.position_m(time_ns), sets.position_m(time_ns + _STEP_NS)
        return States(now_m, (soon_m - now_m) * SECOND_NS / _STEP_NS, sets.agf0_m, sets.agf1_m_s)

    def _core_states(self, sat: Array, time_ns: Ints) -> States:
        now, soon = self.core.orbit(sat, time_ns), self.core.orbit(sat, time_ns + _STEP_NS)
        orbit_error_m, clock_error_m = self._slow_errors_m(sat, time_ns / SECOND_NS)
        per_s, rate_m_s = SECOND_NS / _STEP_NS, self.errors.rate_m_s[sat]
        return States(
            now.position_m + orbit_error_m,
            (soon.position_m - now.position_m) * per_s + rate_m_s[:, :3],
            SPEED_OF_LIGHT_M_S * now.clock_s + clock_error_m,
            SPEED_OF_LIGHT_M_S * (soon.clock_s - now.clock_s) * per_s + rate_m_s[:, 3],
        )
