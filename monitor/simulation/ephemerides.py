"""The LNAV or F/NAV sets that a constellation broadcasts, made from its almanac.

The sizes are those of 407 sets of 2016-01-05 and 31 sets of 2025-02-15. An orbit's shape and the
times of its uploads depend on the PRN alone, so that a seed never changes the geometry.
"""

import numpy as np

from monitor.gnss import gpstime
from monitor.gnss.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Ephemerides
from monitor.gnss.signals import is_galileo
from monitor.gnss.table import Array, Floats, Ints
from monitor.simulation.randomness import Randomness

#: A regular set goes on the air this long before its toe, and serves until as long after.
SET_INTERVAL_S = 7200
#: After a new set goes on the air, the true orbit moves over to it in this time.
HANDOVER_S = 1200

_BY_PRN = Randomness(0)
#: The mean and the standard deviation of each term that an almanac lacks.
_TERMS = {
    "delta_n_rad_s": (4.6e-9, 5.5e-10),
    "omega_dot_rad_s": (-8.1e-9, 3e-10),
    "i_dot_rad_s": (0, 2.7e-10),
    "cuc_rad": (0, 2.7e-6),
    "cus_rad": (7.5e-6, 2.4e-6),
    "crc_m": (235, 50),
    "crs_m": (0, 51),
    "cic_rad": (0, 1.3e-7),
    "cis_rad": (0, 1.3e-7),
}
#: Four real terms never change their sign, though their fields allow it. Here each term has the
#: other sign on one satellite in so many, so that a decoder's mistake shows.
_OTHER_SIGN_EVERY = 4
_ECCENTRICITY_SIGMA, _INCLINATION_SIGMA_RAD = 0.0094, 0.011
_CLOCK_OFFSET_S, _CLOCK_DRIFT_S_S, _CLOCK_AGEING_STEP_S_S2 = 6e-4, 6e-12, 2.0**-55
#: Galileo's satellites take these in turn. F/NAV has no room for larger ones.
_FNAV_AGEING_S_S2 = np.array([15, -31, 31, -16]) * 2.0**-59
_GROUP_DELAY_S = (-6.6e-9, 8e-9)
_URA_M = 2.4

#: How far a set lies from the mean orbit, along the track and in the clock.
_SET_ERROR_M = 0.5
_UPLOAD_TOE_EARLY_S = 16
#: Galileo's sets serve after their toe. Ours get nearly 4 h old, so that small terms show.
_FNAV_EARLY_S = SET_INTERVAL_S + 6000
_TOA_STEP_S = 4096
_ISSUES_A_DAY = gpstime.DAY_S // SET_INTERVAL_S
_IODES, _IODC_BLOCKS = 240, 4


def _drawn(name: str, sat: Array) -> Floats:
    """Return a uniform draw of unit variance, which keeps every term well inside its field."""
    return np.sqrt(12) * (_BY_PRN.uniform(name, sat) - 0.5)


def _motion_rad_s(sets: Ephemerides) -> Floats:
    return np.sqrt(EARTH_GM_M3_S2) / sets.sqrt_a**3 + sets.delta_n_rad_s


def _sqrt_a(motion_rad_s: Floats) -> Floats:
    return np.cbrt(np.sqrt(EARTH_GM_M3_S2) / motion_rad_s)


def _orbits_at(almanac: Ephemerides, time_ns: int) -> Ephemerides:
    """Return full orbits that pass, at this time, where the almanac has its satellites."""
    sat, since_s = almanac.sat, gpstime.seconds(time_ns - almanac.time_ns)
    terms = {}
    for turn, (name, (mean, sigma)) in enumerate(_TERMS.items()):
        sign = np.where((sat + turn) % _OTHER_SIGN_EVERY, 1, -1)
        given = getattr(almanac, name)
        terms[name] = np.where(given != 0, given, sign * (mean + sigma * _drawn(name, sat)))

    # A nominal constellation has circles, which are bent into ellipses through the same point.
    circle = almanac.eccentricity == 0
    eccentricity = _ECCENTRICITY_SIGMA * np.abs(_BY_PRN.normal("eccentricity", sat)) + 2e-4
    turn_rad = circle * 2 * np.pi * _BY_PRN.uniform("perigee", sat)
    motion_rad_s = _motion_rad_s(almanac)
    anomaly_rad = almanac.m0_rad + motion_rad_s * since_s - turn_rad
    return _moved_to(almanac, np.full(len(sat), time_ns)).with_columns(
        m0_rad=anomaly_rad - circle * 2 * eccentricity * np.sin(anomaly_rad),
        perigee_rad=almanac.perigee_rad + turn_rad,
        eccentricity=np.where(circle, eccentricity, almanac.eccentricity),
        i0_rad=almanac.i0_rad + circle * _INCLINATION_SIGMA_RAD * _drawn("inclination", sat),
        # The axis makes up for Δn, so the period stays that of the almanac.
        sqrt_a=_sqrt_a(motion_rad_s - terms["delta_n_rad_s"]),
        **terms,
    )


def _moved_to(sets: Ephemerides, toe_ns: Ints) -> Ephemerides:
    """Return the same orbits and clocks, referred to other times."""
    since_s = gpstime.seconds(toe_ns - sets.time_ns)
    weeks_s = (toe_ns // gpstime.WEEK_NS - sets.time_ns // gpstime.WEEK_NS) * gpstime.WEEK_S
    node_rad = sets.omega0_rad + sets.omega_dot_rad_s * since_s - EARTH_ROTATION_RAD_S * weeks_s
    return sets.with_columns(
        time_ns=toe_ns,
        toc_ns=toe_ns,
        af0_s=sets.af0_s + sets.af1_s_s * since_s,
        m0_rad=(sets.m0_rad + _motion_rad_s(sets) * since_s) % (2 * np.pi),
        omega0_rad=node_rad % (2 * np.pi),
        i0_rad=sets.i0_rad + sets.i_dot_rad_s * since_s,
    )


def almanac_of(sets: Ephemerides, second: int) -> Ephemerides:
    """Return the orbits at the last time that an almanac can name, with their Δn taken into the
    axis.
    """
    toa_s = second - second % gpstime.WEEK_S % _TOA_STEP_S
    return _moved_to(sets, np.full(len(sets), toa_s * SECOND_NS)).with_columns(
        sqrt_a=_sqrt_a(_motion_rad_s(sets)), delta_n_rad_s=0
    )


def upload_second_of_day(sat: Array) -> Ints:
    """Each satellite gets an upload once a day, well away from the regular changes of set."""
    issue = (_ISSUES_A_DAY * _BY_PRN.uniform("upload issue", sat)).astype(np.int64)
    free_s = SET_INTERVAL_S - 3 * HANDOVER_S
    into_s = 3 * HANDOVER_S // 2 + (free_s * _BY_PRN.uniform("upload", sat)).astype(np.int64)
    return issue * SET_INTERVAL_S + into_s // 30 * 30


def sets_from_almanac(
    almanac: Ephemerides,
    first_s: int,
    last_s: int,
    randomness: Randomness,
    exact: bool = False,
    scale: float = 1,
) -> Ephemerides:
    """Return a set every two hours and one at each upload, with `known_ns` as its time on the air.

    Clocks come from the seed. If `exact`, a satellite's sets all describe one orbit and clock.
    `scale` is a factor on C_ic, C_is and a_f2, which are too small in life for a mistake to show.
    """
    sat = almanac.sat
    orbits = _orbits_at(almanac, first_s * SECOND_NS).with_columns(
        ura_m=_URA_M,
        af0_s=_CLOCK_OFFSET_S * (2 * randomness.uniform("clock offset", sat) - 1),
        af1_s_s=_CLOCK_DRIFT_S_S * randomness.normal("clock drift", sat),
        tgd_s=_GROUP_DELAY_S[0] + _GROUP_DELAY_S[1] * randomness.normal("group delay", sat),
    )
    issues = np.arange(first_s // SET_INTERVAL_S - 1, last_s // SET_INTERVAL_S + 2)
    row, issue = np.tile(np.arange(len(sat)), len(issues)), issues.repeat(len(sat))
    on_air_s = (issue - 1) * SET_INTERVAL_S
    upload_s = (upload_second_of_day(sat[row]) - on_air_s) % gpstime.DAY_S
    interrupted = upload_s < SET_INTERVAL_S
    # The first two sets of an upload have a toe just before the hour.
    early = np.append(upload_s > gpstime.DAY_S - SET_INTERVAL_S, np.ones(interrupted.sum(), bool))
    serial = np.append(2 * issue, 2 * issue[interrupted] + 1)
    on_air_s = np.append(on_air_s, (on_air_s + upload_s)[interrupted])
    orbits = orbits[np.append(row, row[interrupted])]

    sat = orbits.sat.astype(np.int64)
    of_gps = ~is_galileo(sat)
    toe_s = serial // 2 * SET_INTERVAL_S - np.where(
        of_gps, _UPLOAD_TOE_EARLY_S * early, _FNAV_EARLY_S
    )
    sets = _moved_to(orbits, toe_s * SECOND_NS)
    iode, size_m = (serial + 7 * sat) % _IODES, 0 if exact else _SET_ERROR_M
    along_m, clock_m = (size_m * randomness.normal(x, sat, serial) for x in ("along", "set clock"))
    of_fnav_s_s2 = np.take(_FNAV_AGEING_S_S2, sat, mode="wrap") * min(scale, 1)
    ageing_s_s2 = np.where(of_gps, scale * _CLOCK_AGEING_STEP_S_S2 * (sat % 3 - 1), of_fnav_s_s2)
    return sets.with_columns(
        known_ns=on_air_s * SECOND_NS,
        iode=iode,
        iodc=iode + 256 * (sat % _IODC_BLOCKS),
        m0_rad=sets.m0_rad + along_m / sets.sqrt_a**2,
        af0_s=sets.af0_s + clock_m / SPEED_OF_LIGHT_M_S,
        cic_rad=scale * sets.cic_rad,
        cis_rad=scale * sets.cis_rad,
        af2_s_s2=0 if exact else ageing_s_s2,
    )
