"""Satellite positions and clocks from broadcast orbits, and the ephemerides that a user holds."""

from typing import Any, NamedTuple

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.constants import (
    EARTH_GM_M3_S2,
    EARTH_ROTATION_RAD_S,
    GALILEO_GM_M3_S2,
    SPEED_OF_LIGHT_M_S,
)
from monitor.gnss.geodesy import Places, east_north_up, norm
from monitor.gnss.gpstime import DAY_NS, LONG_AGO_NS, NEVER_NS, SECOND_NS
from monitor.gnss.records import GALILEO_FIT_INTERVAL_S, Ephemerides, Klobuchar, Observations
from monitor.gnss.signals import is_galileo, is_gps
from monitor.gnss.table import Array, Bools, Floats, Ints, last_where
from monitor.gnss.timeline import Timeline
from monitor.kernels import also_in_kernels, kernel

_RELATIVITY_S_PER_SQRT_M = -4.442807633e-10
#: Each step cubes the error or better; GPS eccentricities stay below 0.03.
_KEPLER_STEPS = 2
#: An SBAS satellite may have any ellipse. Past Galileo's, more steps serve up to this one.
MOST_ECCENTRIC, _ROUND_ENOUGH, _ELLIPSE_STEPS = 0.9, 0.2, 6


class Orbit(NamedTuple):
    """Holds ECEF positions at transmission, and the clock offsets for an L1 C/A user."""

    position_m: Floats
    clock_s: Floats


#: Which set to take for each time. By default there is one for each.
_Picked = Ints | slice
_EACH = slice(None)


def gps_clock_polynomial_s(sets: Ephemerides, time_ns: Ints, row: _Picked = _EACH) -> Floats:
    since_s = gpstime.seconds(time_ns - sets.toc_ns[row])
    return sets.af0_s[row] + (sets.af1_s_s[row] + sets.af2_s_s2[row] * since_s) * since_s


_STEPS = 4096
_STEP_RAD = 2 * np.pi / _STEPS
_SINES = np.sin(np.arange(_STEPS) * _STEP_RAD)


@kernel(inline="always")
def _sin_cos(angle_rad: float) -> tuple[float, float]:
    """Turns on from the nearest angle of a table, which is three times as quick as the library."""
    steps = np.rint(angle_rad * (1 / _STEP_RAD))
    at = int(steps) if abs(steps) < 2.0**62 else 0
    sin, cos = _SINES[at & _STEPS - 1], _SINES[at + _STEPS // 4 & _STEPS - 1]
    return _turned(sin, cos, angle_rad - steps * _STEP_RAD)


@kernel(inline="always")
def _eccentric_anomaly(mean_rad: float, eccentricity: float) -> tuple[float, float]:
    """Returns the sine and cosine of the eccentric anomaly, found by Halley's method."""
    anomaly = mean_rad
    for _ in range(_KEPLER_STEPS if eccentricity < _ROUND_ENOUGH else _ELLIPSE_STEPS):
        sin, cos = _sin_cos(anomaly)
        miss, slope = anomaly - eccentricity * sin - mean_rad, 1 - eccentricity * cos
        step = -miss * slope / (slope * slope - 0.5 * miss * eccentricity * sin)
        anomaly = anomaly + step
    return _turned(sin, cos, step)


@kernel(inline="always")
def _turned(sin: float, cos: float, small_rad: float) -> tuple[float, float]:
    """Returns the sine and cosine of an angle after a turn below a milliradian."""
    half_square = 0.5 * small_rad * small_rad
    turn_sin = small_rad * (1 - half_square * (1 / 3))
    turn_cos = 1 - half_square * (1 - half_square * (1 / 6))
    return sin * turn_cos + cos * turn_sin, cos * turn_cos - sin * turn_sin


_HARMONICS = ("cus_rad", "cuc_rad", "crs_m", "crc_m", "cis_rad", "cic_rad")
_AS_SENT = ("eccentricity", "m0_rad", "i0_rad", "i_dot_rad_s", *_HARMONICS)
_DERIVED = ("axis_m", "motion_rad_s", "sin_perigee", "cos_perigee", "node_rad", "node_rad_s")
_ELEMENTS = np.dtype([(name, np.float64) for name in _AS_SENT + _DERIVED])


def _elements(sets: Ephemerides) -> Array:
    """Returns all of an orbit that does not change with time. A blank set gives NaN."""
    elements = np.empty(len(sets), _ELEMENTS)
    for name in _AS_SENT:
        elements[name] = getattr(sets, name)
    root = np.where(sets.sqrt_a > 0, sets.sqrt_a, np.nan)
    elements["axis_m"] = axis_m = root * root
    elements["motion_rad_s"] = np.sqrt(EARTH_GM_M3_S2) / (axis_m * root) + sets.delta_n_rad_s
    elements["sin_perigee"] = np.sin(sets.perigee_rad)
    elements["cos_perigee"] = np.cos(sets.perigee_rad)
    toe_s = gpstime.week_tow(sets.time_ns)[1]
    elements["node_rad"] = sets.omega0_rad - EARTH_ROTATION_RAD_S * toe_s
    elements["node_rad_s"] = sets.omega_dot_rad_s - EARTH_ROTATION_RAD_S
    return elements


@kernel(nogil=True, error_model="numpy", fastmath={"contract"})
def _propagate(
    elements: Array, row: Ints, since_toe_s: Floats, position_m: Floats, sin_anomaly: Floats
) -> None:
    # Two short loops let the processor overlap more rows than one long one.
    cos_anomaly = np.empty(len(row))
    for at in range(len(row)):
        own = elements[row[at]]
        mean_rad = own.m0_rad + own.motion_rad_s * since_toe_s[at]
        sin_anomaly[at], cos_anomaly[at] = _eccentric_anomaly(mean_rad, own.eccentricity)
    for at in range(len(row)):
        own, since_s = elements[row[at]], since_toe_s[at]
        e, sin_e, cos_e = own.eccentricity, sin_anomaly[at], cos_anomaly[at]
        nearness = 1 - e * cos_e
        sin_true, cos_true = np.sqrt(1 - e * e) * sin_e / nearness, (cos_e - e) / nearness
        sin = sin_true * own.cos_perigee + cos_true * own.sin_perigee
        cos = cos_true * own.cos_perigee - sin_true * own.sin_perigee
        sin2, cos2 = 2 * sin * cos, 1 - 2 * sin * sin
        sin_u, cos_u = _turned(sin, cos, own.cus_rad * sin2 + own.cuc_rad * cos2)
        radius_m = own.axis_m * nearness + own.crs_m * sin2 + own.crc_m * cos2
        tilt = own.i0_rad + own.i_dot_rad_s * since_s + own.cis_rad * sin2 + own.cic_rad * cos2
        sin_tilt, cos_tilt = _sin_cos(tilt)
        sin_node, cos_node = _sin_cos(own.node_rad + own.node_rad_s * since_s)

        along_m, across_m = radius_m * cos_u, radius_m * sin_u
        level_m = across_m * cos_tilt
        position_m[at, 0] = along_m * cos_node - level_m * sin_node
        position_m[at, 1] = along_m * sin_node + level_m * cos_node
        position_m[at, 2] = across_m * sin_tilt


def gps_orbit(sets: Ephemerides, time_ns: Ints, row: _Picked = _EACH) -> Orbit:
    """Evaluates set `row[i]` at the GPS time of transmission `time_ns[i]`.

    It follows IS-GPS-200, table 20-IV. The clock has the relativistic term and the group delay.
    """
    since_s = gpstime.seconds(time_ns - sets.time_ns[row])
    picked = np.empty(len(since_s), np.int64)
    picked[:] = np.arange(len(sets))[row]
    position_m, sin_anomaly = np.empty((len(picked), 3)), np.empty(len(picked))
    _propagate(_elements(sets), picked, since_s, position_m, sin_anomaly)
    relativity_s = (_RELATIVITY_S_PER_SQRT_M * sets.eccentricity * sets.sqrt_a)[row] * sin_anomaly
    polynomial_s = gps_clock_polynomial_s(sets, time_ns, row)
    return Orbit(position_m, polynomial_s + relativity_s - sets.tgd_s[row])


def galileo_motion_rad_s(sets: Ephemerides) -> Floats:
    """Returns what Galileo's gravitational constant adds to the mean motion of `gps_orbit`."""
    return (np.sqrt(GALILEO_GM_M3_S2) - np.sqrt(EARTH_GM_M3_S2)) / sets.sqrt_a**3


#: The Earth turns this far while a signal flies a metre.
FLIGHT_TURN_RAD_M = EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S


@also_in_kernels
def _after_flight(x_m: Any, y_m: Any, turn_rad: Any) -> tuple[Any, Any]:
    shrink = 1 - 0.5 * turn_rad * turn_rad
    return x_m * shrink + y_m * turn_rad, y_m * shrink - x_m * turn_rad


def at_reception(position_m: Floats, receiver_m: Floats) -> Floats:
    """Turns positions at transmission into the ECEF frame of the moment of reception."""
    turn_rad = norm(position_m - receiver_m) * FLIGHT_TURN_RAD_M
    x_m, y_m = _after_flight(position_m[..., 0], position_m[..., 1], turn_rad)
    return np.stack([x_m, y_m, position_m[..., 2]], axis=-1)


class LinesOfSight(NamedTuple):
    position_m: Floats  # the satellite's, in the frame of the moment of reception
    distance_m: Floats
    direction_ecef: Floats
    direction_enu: Floats


also_in_kernels(east_north_up)  # its own module does without numba


@kernel(nogil=True, error_model="numpy")
def _sight(
    sent_m: Floats, users_m: Floats, axes: Floats, user: Ints, turn_rad_m: float, out: LinesOfSight
) -> None:
    position_m, distance_m, ecef, enu = out
    for ray in range(len(user)):
        at = np.uintp(user[ray])
        sat_x, sat_y, sat_z = sent_m[ray, 0], sent_m[ray, 1], sent_m[ray, 2]
        x, y, z = sat_x - users_m[at, 0], sat_y - users_m[at, 1], sat_z - users_m[at, 2]
        sat_x, sat_y = _after_flight(sat_x, sat_y, np.sqrt(x * x + y * y + z * z) * turn_rad_m)
        position_m[ray, 0], position_m[ray, 1], position_m[ray, 2] = sat_x, sat_y, sat_z
        x, y = sat_x - users_m[at, 0], sat_y - users_m[at, 1]
        distance_m[ray] = length_m = np.sqrt(x * x + y * y + z * z)
        scale = 1 / length_m
        x, y, z = x * scale, y * scale, z * scale
        ecef[ray, 0], ecef[ray, 1], ecef[ray, 2] = x, y, z
        own = axes[0, at], axes[1, at], axes[2, at], axes[3, at]
        enu[ray, 0], enu[ray, 1], enu[ray, 2] = east_north_up(x, y, z, own)


def lines_of_sight(sent_m: Floats, users: Places, user: Ints) -> LinesOfSight:
    """Returns the lines from `users[user]` to satellites that sent from these positions."""
    vector = len(user), 3
    out = LinesOfSight(np.empty(vector), np.empty(len(user)), np.empty(vector), np.empty(vector))
    sent_m, users_m = np.ascontiguousarray(sent_m), np.ascontiguousarray(users.ecef_m)
    _sight(sent_m, users_m, np.array(users.axes), user, FLIGHT_TURN_RAD_M, out)
    return out


#: A set is used this far from its toe: half the ordinary fit interval.
FIT_NS = 2 * 3600 * SECOND_NS
GALILEO_FIT_NS = GALILEO_FIT_INTERVAL_S // 2 * SECOND_NS
#: An older set still tells in which direction a satellite is.
DIRECTION_FIT_NS = 6 * 3600 * SECOND_NS
_MEMORY_NS = DAY_NS
_IODES = 256
#: Two copies of a set, written by different programs, give ranges that agree within this.
_SAME_SET_M = 0.05


def _in_orbit(sets: Ephemerides, most_eccentric: float) -> Bools:
    round_enough = (sets.eccentricity >= 0) & (sets.eccentricity < most_eccentric)
    return round_enough & (sets.sqrt_a > 4000) & (sets.sqrt_a < 7000)


def _apart_m(one: Ephemerides, other: Ephemerides) -> Floats:
    """Returns how far two sets differ in orbit and clock, an hour either side of their toes."""
    middle_ns, apart_m = one.time_ns + (other.time_ns - one.time_ns) // 2, np.zeros(len(one))
    for time_ns in (middle_ns - FIT_NS // 2, middle_ns + FIT_NS // 2):
        first, second = gps_orbit(one, time_ns), gps_orbit(other, time_ns)
        clocks_m = SPEED_OF_LIGHT_M_S * np.abs(first.clock_s - second.clock_s)
        apart_m = np.maximum(apart_m, norm(first.position_m - second.position_m) + clocks_m)
    return apart_m


def _contradictions(by_iode: Timeline[Ephemerides]) -> Ints:
    """Returns the rows that differ from the one before, although a correction could name either."""
    sets = by_iode.rows
    at = np.flatnonzero(by_iode.continues)
    overlap = np.abs(sets.time_ns[at] - sets.time_ns[at - 1]) < 2 * FIT_NS
    at = at[overlap & (is_gps(sets.sat[at]) | (sets.iodc[at] == sets.iodc[at - 1]))]
    # Most are exact repeats, whose orbits need not be worked out.
    unequal = np.zeros(len(at), bool)
    for name, values in sets.columns().items():
        if name not in ("known_ns", "sent_ns", "ura_m"):
            unequal |= values[at] != values[at - 1]
    at = at[unequal]
    return at[_apart_m(sets[at], sets[at - 1]) > _SAME_SET_M] if len(at) else at


class _Subset:
    """Orders some of the held sets anew. A look-up gives a row among all of them, or 0."""

    def __init__(self, sets: Ephemerides, rows: Ints, key: Array, from_ns: Ints) -> None:
        rows = rows[np.lexsort((sets.health[rows], from_ns[rows]))]
        self.timeline = Timeline(sets[rows], key[rows], from_ns[rows])
        self.rows = np.append(0, rows[self.timeline.order])

    def latest(self, key: Array, time_ns: Ints) -> Ints:
        return self.rows[self.timeline.latest(key, time_ns)]


class EphemerisStore:
    """Look-ups give a row of `sets`, or 0 where nothing suitable is held.

    If two different sets have one IODE, nothing tells which a correction means, and neither is
    given. Nor is a GPS set given for a correction unless its IODC agrees with its IODE.
    """

    def __init__(self) -> None:
        self._received = Ephemerides()
        self._coefficients = Klobuchar()
        #: When each refused set became known, by its satellite, its toe and what is wrong with it.
        self._refused: dict[tuple[int, int, str], int] = {}
        self._told = 0
        self._index_sets()
        self._index_coefficients()

    def receive_galileo(self, sets: Ephemerides) -> None:
        """Holds Galileo sets like those of GPS. The other gravitational constant goes into Δn."""
        if len(sets):
            sets = sets[is_galileo(sets.sat) & (sets.iode >= 0) & _in_orbit(sets, _ROUND_ENOUGH)]
            delta_n_rad_s = sets.delta_n_rad_s + galileo_motion_rad_s(sets)
            self._hold(sets.with_columns(delta_n_rad_s=delta_n_rad_s, iode=sets.iodc % _IODES))

    def _hold(self, sets: Ephemerides) -> None:
        both = Ephemerides.join([self._received, sets])
        # The order must not depend on that of the files; of twins, the unhealthy one wins.
        keys = both.m0_rad, both.af0_s, both.health, both.iode, both.time_ns, both.sat
        self._received = both[np.lexsort((*keys, both.known_ns))]
        self._index_sets()

    def receive(self, sets: Ephemerides, coefficients: Klobuchar) -> None:
        if len(sets):
            plausible = is_gps(sets.sat) & (sets.iode >= 0) & (sets.iode < _IODES)
            self._hold(sets[plausible & _in_orbit(sets, 0.1)])
        if len(coefficients):
            held = Klobuchar.join([self._coefficients, coefficients])
            self._coefficients = held[np.lexsort((*held.beta.T, *held.alpha.T, held.known_ns))]
            self._index_coefficients()

    def forget_before(self, time_ns: int) -> None:
        """Drops what no look-up at this time or later can use."""
        first = np.searchsorted(self._received.known_ns, time_ns - _MEMORY_NS)
        self._received = self._received[int(first) :]
        last = np.searchsorted(self._coefficients.known_ns, time_ns) - 1
        self._coefficients = self._coefficients[max(int(last), 0) :]

    def _index_sets(self) -> None:
        sets = self._received
        self._by_sat = Timeline(sets, sets.sat, sets.known_ns)
        self.sets = held = self._by_sat.rows
        rows, key = np.arange(1, len(held)), held.sat.astype(np.int64) * _IODES + held.iode
        matched = held.iodc[rows] % _IODES == held.iode[rows]
        for row in rows[~matched]:
            self._refuse(row, f"a set with IODE {held.iode[row]} but IODC {held.iodc[row]}")
        self._by_iode = _Subset(held, rows[matched], key, held.known_ns)
        self._index_disputes()

        self._any_unhealthy = bool(held.health.any())
        if self._any_unhealthy:
            undated = held.sent_ns == NEVER_NS
            sent_ns = np.where(undated, held.known_ns, np.maximum(held.known_ns, held.sent_ns))
            self._by_transmission = _Subset(held, rows, held.sat, sent_ns)
            doubtful = np.flatnonzero(undated & (held.health != 0))
            self._undated_unhealthy = _Subset(held, doubtful, held.sat, held.known_ns)

    def _index_disputes(self) -> None:
        timeline, rows = self._by_iode.timeline, self._by_iode.rows
        #: Each row has the toe of a different set with the same IODE that had come by then.
        self._rival_toe_ns = np.full(len(self.sets), LONG_AGO_NS)
        if not len(at := _contradictions(timeline)):
            return
        toe_ns, rival_ns = timeline.rows.time_ns, np.full(len(rows), LONG_AGO_NS)
        rival_ns[at] = np.minimum(toe_ns[at], toe_ns[at - 1])
        self._rival_toe_ns[rows] = rival_ns[
            last_where(~timeline.continues | (rival_ns > LONG_AGO_NS))
        ]
        for row in rows[at]:
            issue = self.sets.iode[row] if is_gps(self.sets.sat[row]) else self.sets.iodc[row]
            self._refuse(row, f"two different sets with IODE {issue}")

    def _refuse(self, row: int, cause: str) -> None:
        key = int(self.sets.sat[row]), int(self.sets.time_ns[row]), cause
        self._refused.setdefault(key, int(self.sets.known_ns[row]))

    def take_refusals(self) -> list[tuple[int, int, str]]:
        """Returns the time, the satellite and the cause of each set refused since the last call."""
        if self._told == len(self._refused):
            return []
        news, self._told = list(self._refused.items())[self._told :], len(self._refused)
        return [(known_ns, sat, cause) for (sat, _, cause), known_ns in news]

    def _index_coefficients(self) -> None:
        held = self._coefficients
        self._klobuchar = Timeline.of_one_key(held, held.known_ns)

    @property
    def satellites(self) -> Array:
        return np.unique(self.sets.sat[1:])

    def _if_within(self, row: Ints, time_ns: Ints, fit_ns: Ints | int) -> Ints:
        """`fit_ns` is by set."""
        first_ns = np.maximum(self.sets.time_ns - fit_ns, self._rival_toe_ns + fit_ns + 1)
        last_ns = np.minimum(self.sets.time_ns + fit_ns, self.sets.known_ns + _MEMORY_NS)
        return row * ((first_ns.take(row) <= time_ns) & (time_ns <= last_ns.take(row)))

    def newest(self, sat: Array, epoch_ns: Ints, epoch: Ints) -> Ints:
        """Returns the last set that came for each satellite, good for its direction and its health.

        A file's sets count as held before they were sent, and not always in their order. So where
        health is at stake, the set that was sent last is given. An unhealthy one whose time of
        transmission is unknown is given throughout its fit interval.
        """
        time_ns, health = epoch_ns[epoch], self.sets.health
        row = self._by_sat.latest(sat, time_ns)
        if self._any_unhealthy:
            sent = self._by_transmission.latest(sat, time_ns)
            recent = self.sets.time_ns[sent] >= time_ns - DIRECTION_FIT_NS
            row = np.where(recent & (health[sent] != health[row]), sent, row)
            undated = self._undated_unhealthy.latest(sat, time_ns)
            row = np.where(self.sets.time_ns[undated] >= time_ns - FIT_NS, undated, row)
        return self._if_within(row, time_ns, DIRECTION_FIT_NS)

    def with_iode(self, sat: Array, iode: Ints, epoch_ns: Ints, epoch: Ints) -> Ints:
        time_ns = epoch_ns[epoch]
        row = self._by_iode.latest(sat.astype(np.int64) * _IODES + iode, time_ns)
        return self._if_within(row, time_ns, FIT_NS)

    def with_iodn(self, sat: Array, iodn: Ints, epoch_ns: Ints, epoch: Ints) -> Ints:
        """Finds a set by its IODC or IODnav, or by its IODE as SouthPAN does for GPS."""
        time_ns = epoch_ns[epoch]
        row = self._by_iode.latest(sat.astype(np.int64) * _IODES + iodn % _IODES, time_ns)
        fit_ns = np.where(is_galileo(self.sets.sat), GALILEO_FIT_NS, FIT_NS)
        named = (self.sets.iodc[row] == iodn) | (is_gps(sat) & (iodn < _IODES))
        return self._if_within(row * named, time_ns, fit_ns)

    def orbits(self, rows: Observations, named: Ints) -> Orbit:
        """Returns the orbits by the sets that corrections name, or by the newest if none is."""
        position_m, clock_s = rows.position_m.copy(), rows.clock_s.copy()
        if len(at := np.flatnonzero((named > 0) & (named != rows.ephemeris))):
            position_m[at], clock_s[at] = gps_orbit(self.sets, rows.transmit_ns[at], named[at])
        return Orbit(position_m, clock_s)

    def klobuchar(self, time_ns: Ints) -> tuple[Floats, Floats]:
        """Returns alpha and beta, which are zero where none have come."""
        row = self._klobuchar.latest(0, time_ns)
        return self._klobuchar.rows.alpha.take(row, 0), self._klobuchar.rows.beta.take(row, 0)
