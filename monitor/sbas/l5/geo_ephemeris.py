"""The orbit and clock of the satellite that sends an L5 broadcast, from its MT39 and MT40."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, WGS84_SEMI_MAJOR_M
from monitor.gnss.ephemeris import MOST_ECCENTRIC, gps_orbit
from monitor.gnss.geodesy import norm
from monitor.gnss.records import Ephemerides
from monitor.gnss.table import Bools, Floats, Ints, Table, column, differs_from_previous, last_where
from monitor.gnss.timeline import Timeline
from monitor.sbas.l5.messages import LONGEST_CORRECTION_S, GeoAngles, GeoShapes, expired

#: Two sets of one orbit agree within this. With the other reading of the node, a GEO moves by
#: 49 km for each step of t_e.
_SAME_ORBIT_M = 1000.0


@dataclass(frozen=True, eq=False)
class GeoElements(Table):
    """The columns have the names of the fields. `omega0_rad` is the node's longitude at t_e."""

    t0_ns: Ints = column(np.int64)  # t_e
    a_m: Floats = column()
    eccentricity: Floats = column()
    i_rad: Floats = column()
    i_dot_rad_s: Floats = column()
    perigee_rad: Floats = column()
    omega0_rad: Floats = column()
    m0_rad: Floats = column()
    cuc_rad: Floats = column()
    cus_rad: Floats = column()
    agf0_m: Floats = column()
    agf1_m_s: Floats = column()

    @property
    def in_orbit(self) -> Bools:
        clears_earth = self.a_m * (1 - self.eccentricity) > WGS84_SEMI_MAJOR_M
        return clears_earth & (self.eccentricity <= MOST_ECCENTRIC)

    def clock_m(self, time_ns: Ints) -> Floats:
        """It has the relativistic term in it already."""
        return self.agf0_m + self.agf1_m_s * gpstime.seconds(time_ns - self.t0_ns)

    def position_m(self, time_ns: Ints) -> Floats:
        """The orbit is that of GPS with fewer terms. GPS gives its node for the week's start."""
        terms: dict[str, Any] = {name: getattr(self, name, 0) for name in Ephemerides.layout()}
        terms |= {"time_ns": self.t0_ns, "sqrt_a": np.sqrt(self.a_m), "i0_rad": self.i_rad}
        week_rad = EARTH_ROTATION_RAD_S * gpstime.week_tow(self.t0_ns)[1]
        terms["omega0_rad"] = self.omega0_rad + week_rad
        return gps_orbit(Ephemerides(**terms), time_ns).position_m

    def referred_to(self, t0_ns: Ints) -> Self:
        """Returns the same orbits and clocks, with other times of applicability."""
        later_s = gpstime.seconds(t0_ns - self.t0_ns)
        return self.with_columns(
            t0_ns=t0_ns,
            i_rad=self.i_rad + self.i_dot_rad_s * later_s,
            omega0_rad=self.omega0_rad - EARTH_ROTATION_RAD_S * later_s,
            m0_rad=self.m0_rad + np.sqrt(EARTH_GM_M3_S2 / self.a_m**3) * later_s,
            agf0_m=self.clock_m(t0_ns),
        )


@dataclass(frozen=True, eq=False)
class GeoEphemerides(GeoElements):
    """Holds a row for each MT39 or MT40 that makes a pair with the last one of the other type."""

    time_ns: Ints = column(np.int64)  # of the newer of the two
    known_ns: Ints = column(np.int64)
    older_ns: Ints = column(np.int64)
    iodg: Ints = column(np.int64)
    scale: Floats = column()
    factor: Floats = column(np.float64, 4, 4)
    delta_rcorr: Floats = column(np.float64, 2)  # by edition
    #: A recent set with another t_e gives the same orbit, which shows how the node is meant.
    confirmed: Bools = column(bool, fill=False)


def paired(geo: int, angles: GeoAngles, shapes: GeoShapes) -> Timeline[GeoEphemerides]:
    """Returns the sets that describe the sending satellite itself, in an orbit that can be."""
    sent_ns = np.sort(np.append(angles.time_ns, shapes.time_ns))
    of_39, of_40 = (np.searchsorted(x.time_ns, sent_ns, "right") - 1 for x in (angles, shapes))
    both = (of_39 >= 0) & (of_40 >= 0)
    angles, shapes = angles[of_39[both]], shapes[of_40[both]]
    columns = angles.columns() | shapes.columns()
    columns |= {"time_ns": sent_ns[both], "known_ns": np.maximum(angles.known_ns, shapes.known_ns)}
    columns["older_ns"] = np.minimum(angles.time_ns, shapes.time_ns)
    sets = GeoEphemerides(**{n: columns[n] for n in GeoEphemerides.layout() if n in columns})
    together = ~expired(sets.time_ns, sets.older_ns, LONGEST_CORRECTION_S)
    sets = sets[together & (angles.iodg == shapes.iodg) & (angles.sat == geo) & sets.in_orbit]
    if len(sets):
        before = last_where(differs_from_previous(sets.t0_ns)) - 1
        earlier = sets[before]
        apart_m = norm(sets.position_m(sets.t0_ns) - earlier.position_m(sets.t0_ns))
        recent = (before >= 0) & ~expired(sets.time_ns, earlier.time_ns, LONGEST_CORRECTION_S)
        sets = sets.with_columns(confirmed=recent & (apart_m < _SAME_ORBIT_M))
    return Timeline.of_one_key(sets, sets.known_ns)
