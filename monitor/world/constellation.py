"""The GPS satellites: the ephemerides that they broadcast, and where they truly are."""

import numpy as np

from monitor import gpstime
from monitor.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from monitor.geodesy import norm
from monitor.gpstime import SECOND_NS
from monitor.orbits import Orbit, gps_orbit
from monitor.records import Ephemerides
from monitor.table import Array, Bools, Floats, Ints
from monitor.world.randomness import Randomness, ease

#: A set goes on the air this long before its toe, and serves until as long after.
SET_INTERVAL_S = 7200
#: After a new set goes on the air, the true orbit moves over to it in this time.
_HANDOVER_S = 1200
#: Sets further apart than this tell of a manoeuvre or a clock reset.
_AGREEMENT_M = 30.0

# One sigma. Together they give a range error near 1.6 m, inside the URA.
_ORBIT_ERROR_M = 1.0  # on each axis
_CLOCK_ERROR_M = 1.0
_ERROR_SPAN_S = 4 * 3600
_SET_ERROR_M = 0.5  # of one set against the next, along the track and in the clock
_URA_M = 2.4
_CLOCK_OFFSET_S, _CLOCK_DRIFT_S_S, _GROUP_DELAY_S = 1e-4, 3e-12, 5e-9
_IODES = 240


def sets_from_almanac(
    almanac: Ephemerides, first_s: int, last_s: int, randomness: Randomness
) -> Ephemerides:
    """A set every two hours for each orbit of an almanac. Clocks come from the seed."""
    issues = np.arange(first_s // SET_INTERVAL_S - 1, last_s // SET_INTERVAL_S + 2)
    sets = almanac[np.tile(np.arange(len(almanac)), len(issues))]
    issue, sat = issues.repeat(len(almanac)), sets.sat
    toe_ns = issue * SET_INTERVAL_S * SECOND_NS
    since_s = gpstime.seconds(toe_ns - sets.time_ns)
    weeks_s = (toe_ns // gpstime.WEEK_NS - sets.time_ns // gpstime.WEEK_NS) * gpstime.WEEK_S
    node_rad = sets.omega0_rad + sets.omega_dot_rad_s * since_s - EARTH_ROTATION_RAD_S * weeks_s
    anomaly_rad = sets.m0_rad + np.sqrt(EARTH_GM_M3_S2) / sets.sqrt_a**3 * since_s
    anomaly_rad += _SET_ERROR_M * randomness.normal("set orbit", sat, issue) / sets.sqrt_a**2
    drift = _CLOCK_DRIFT_S_S * randomness.normal("clock drift", sat)
    offset_s = _CLOCK_OFFSET_S * randomness.normal("clock offset", sat)
    offset_s += drift * (issue * SET_INTERVAL_S - first_s)
    offset_s += _SET_ERROR_M * randomness.normal("set clock", sat, issue) / SPEED_OF_LIGHT_M_S
    iode = (issue + 7 * sat.astype(np.int64)) % _IODES
    return sets.with_columns(
        time_ns=toe_ns,
        toc_ns=toe_ns,
        iode=iode,
        iodc=iode,
        ura_m=_URA_M,
        af0_s=offset_s,
        af1_s_s=drift,
        tgd_s=_GROUP_DELAY_S * randomness.normal("group delay", sat),
        m0_rad=anomaly_rad % (2 * np.pi),
        omega0_rad=node_rad % (2 * np.pi),
    )


def _key(sat: Array, second: Array) -> Ints:
    return sat.astype(np.int64) << 40 | second


class Constellation:
    """Look-ups take satellites and times of one length, and only satellites of `sats`."""

    def __init__(self, sets: Ephemerides) -> None:
        keys = _key(sets.sat, sets.time_ns // SECOND_NS - SET_INTERVAL_S)
        order = np.argsort(keys, kind="stable")
        # A set that is replaced before the handover to it has ended is left out.
        order = order[np.append(np.diff(keys[order]) >= _HANDOVER_S, True)]
        self.sets, self._keys = sets[order], keys[order]
        self.sats = np.unique(self.sets.sat)
        self._on_air_s = self.sets.time_ns // SECOND_NS - SET_INTERVAL_S
        self._follows = np.append(False, np.diff(self._keys) <= 2 * SET_INTERVAL_S)

        on_air_ns = self._on_air_s * SECOND_NS
        earlier = self.sets[np.arange(len(order)) - self._follows]
        old, new = gps_orbit(earlier, on_air_ns), gps_orbit(self.sets, on_air_ns)
        apart_m = norm(new.position_m - old.position_m)
        apart_m += SPEED_OF_LIGHT_M_S * np.abs(new.clock_s - old.clock_s)
        self._steady = (apart_m < _AGREEMENT_M) & (self.sets.health == 0)

    def row_on_air(self, sat: Array, second: Ints) -> Ints:
        """The row of `sets` that each satellite sends; its first if it sends none yet."""
        latest = np.searchsorted(self._keys, _key(sat, second), side="right") - 1
        return np.maximum(latest, np.searchsorted(self.sets.sat, sat))

    def transmits(self, sat: Array, second: Ints) -> Bools:
        """Whether a set covers this time."""
        age_s = second - self._on_air_s[self.row_on_air(sat, second)]
        return (age_s >= 0) & (age_s <= 2 * SET_INTERVAL_S)

    def is_steady(self, sat: Array, second: Ints) -> Bools:
        """Whether it sends a healthy set that continues the one before."""
        return self.transmits(sat, second) & self._steady[self.row_on_air(sat, second)]

    def orbit(self, sat: Array, time_ns: Ints) -> Orbit:
        """The broadcast orbit and clock, without the steps between sets."""
        row = self.row_on_air(sat, time_ns // SECOND_NS)
        position_m, clock_s = gps_orbit(self.sets[row], time_ns)
        since_s = gpstime.seconds(time_ns - self._on_air_s[row] * SECOND_NS)
        at = np.flatnonzero(self._follows[row] & (since_s < _HANDOVER_S))
        old = gps_orbit(self.sets[row[at] - 1], time_ns[at])
        share = 1 - ease(since_s[at] / _HANDOVER_S)
        position_m[at] += (old.position_m - position_m[at]) * share[:, None]
        clock_s[at] += (old.clock_s - clock_s[at]) * share
        return Orbit(position_m, clock_s)


def slow_errors_m(sat: Array, second: Ints, randomness: Randomness) -> tuple[Floats, Floats]:
    """The true position and clock less the broadcast ones, as far as they change over hours."""
    axes = [randomness.wander(f"orbit {axis}", sat, second, _ERROR_SPAN_S) for axis in "xyz"]
    clock = randomness.wander("slow clock", sat, second, _ERROR_SPAN_S)
    return _ORBIT_ERROR_M * np.stack(axes, axis=-1), _CLOCK_ERROR_M * clock
