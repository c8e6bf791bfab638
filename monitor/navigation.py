"""The ephemerides and ionospheric coefficients that a user holds."""

import numpy as np

from monitor.constants import EARTH_GM_M3_S2, GALILEO_GM_M3_S2
from monitor.gpstime import DAY_NS, SECOND_NS
from monitor.records import GALILEO_FIT_INTERVAL_S, Ephemerides, Klobuchar
from monitor.signals import is_galileo, is_gps
from monitor.table import Array, Bools, Floats, Ints
from monitor.timeline import Timeline

#: A set is used this far from its toe: half the ordinary fit interval.
FIT_NS = 2 * 3600 * SECOND_NS
GALILEO_FIT_NS = GALILEO_FIT_INTERVAL_S // 2 * SECOND_NS
#: An older set still tells in which direction a satellite is.
DIRECTION_FIT_NS = 6 * 3600 * SECOND_NS
_MEMORY_NS = DAY_NS
_IODES = 256


def _in_orbit(sets: Ephemerides, most_eccentric: float) -> Bools:
    round_enough = (sets.eccentricity >= 0) & (sets.eccentricity < most_eccentric)
    return round_enough & (sets.sqrt_a > 4000) & (sets.sqrt_a < 7000)


class GpsNavigation:
    """Look-ups give a row of `sets`, or 0 where nothing suitable is held."""

    def __init__(self) -> None:
        self._received = Ephemerides()
        self._coefficients = Klobuchar()
        self._index_sets()
        self._index_coefficients()

    def receive_galileo(self, sets: Ephemerides) -> None:
        """They are held as GPS sets: the other gravitational constant goes into Δn."""
        if len(sets):
            sets = sets[is_galileo(sets.sat) & (sets.iode >= 0) & _in_orbit(sets, 0.2)]
            other_rad_s = (np.sqrt(GALILEO_GM_M3_S2) - np.sqrt(EARTH_GM_M3_S2)) / sets.sqrt_a**3
            self._hold(
                sets.with_columns(
                    delta_n_rad_s=sets.delta_n_rad_s + other_rad_s, iode=sets.iodc % _IODES
                )
            )

    def _hold(self, sets: Ephemerides) -> None:
        both = Ephemerides.join([self._received, sets])
        # The order must not depend on that of the files; of twins, the unhealthy one wins.
        keys = both.af0_s, both.health, both.iode, both.time_ns, both.sat, both.known_ns
        self._received = both[np.lexsort(keys)]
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
        """Drop what no look-up at this time or later can use."""
        first = np.searchsorted(self._received.known_ns, time_ns - _MEMORY_NS)
        self._received = self._received[int(first) :]
        last = np.searchsorted(self._coefficients.known_ns, time_ns) - 1
        self._coefficients = self._coefficients[max(int(last), 0) :]

    def _index_sets(self) -> None:
        sets = self._received
        self._by_sat = Timeline(sets, sets.sat, sets.known_ns)
        self.sets = held = self._by_sat.rows
        key = held.sat[1:].astype(np.int64) * _IODES + held.iode[1:]
        self._by_iode = Timeline(held[1:], key, held.known_ns[1:])
        self._row_by_iode = np.concatenate([[0], self._by_iode.order + 1])

    def _index_coefficients(self) -> None:
        held = self._coefficients
        self._klobuchar = Timeline.of_one_key(held, held.known_ns)

    @property
    def satellites(self) -> Array:
        return np.unique(self.sets.sat[1:])

    def _if_within(self, row: Ints, time_ns: Ints, fit_ns: Ints | int) -> Ints:
        fits = np.abs(time_ns - self.sets.time_ns[row]) <= fit_ns
        return row * (fits & (time_ns - self.sets.known_ns[row] <= _MEMORY_NS))

    def newest(self, sat: Array, epoch_ns: Ints, epoch: Ints) -> Ints:
        """The last set that came for each satellite, good for its direction and its health."""
        row = self._by_sat.latest(sat, epoch_ns, epoch)
        return self._if_within(row, epoch_ns[epoch], DIRECTION_FIT_NS)

    def with_iode(self, sat: Array, iode: Ints, epoch_ns: Ints, epoch: Ints) -> Ints:
        found = self._by_iode.latest(sat.astype(np.int64) * _IODES + iode, epoch_ns, epoch)
        return self._if_within(self._row_by_iode[found], epoch_ns[epoch], FIT_NS)

    def with_iodn(self, sat: Array, iodn: Ints, epoch_ns: Ints, epoch: Ints) -> Ints:
        """By the IODC or Galileo's IODnav; or, as SouthPAN names a GPS set, by its IODE."""
        found = self._by_iode.latest(sat.astype(np.int64) * _IODES + iodn % _IODES, epoch_ns, epoch)
        row = self._row_by_iode[found]
        fit_ns = np.where(is_galileo(sat), GALILEO_FIT_NS, FIT_NS)
        named = (self.sets.iodc[row] == iodn) | (is_gps(sat) & (iodn < _IODES))
        return self._if_within(row * named, epoch_ns[epoch], fit_ns)

    def klobuchar(self, time_ns: Ints) -> tuple[Floats, Floats]:
        """Alpha and beta; zeros where none have come."""
        row = self._klobuchar.latest(0, time_ns)
        return self._klobuchar.rows.alpha[row], self._klobuchar.rows.beta[row]
