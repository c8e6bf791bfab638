"""Ranging on the GEO by MT39 and MT40: real frames, a calculation apart, and each rule."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from drivers.sbas.l5 import decode_dfmc
from monitor.gnss import gpstime
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import FRAME_RECEPTION_NS, Band, SbasFrames
from monitor.reasons import Reason
from monitor.sbas.l5.geo_ephemeris import GeoElements, paired
from tests import handmade as made
from tests import handmade_l5 as l5
from tests.reference import shared

EARTH_RAD_S = 7.2921151467e-5


def test_southpans_orbit_is_at_its_mt9_only_with_the_other_reading_of_the_node():
    lines = shared("cases/sbas-l5/southpan-2025-08-21/messages.txt").read_text().splitlines()
    rows = [row for row in map(str.split, lines) if row[4] in ("39", "40")]
    time_ns = gpstime.from_week_tow(2380, np.array([int(row[1]) - 1 for row in rows]))
    bits = np.array([list(bytes.fromhex(row[5])) for row in rows], np.uint8)
    sent = decode_dfmc(SbasFrames(time_ns, time_ns + FRAME_RECEPTION_NS, 122, bits, Band.L5))
    sets = paired(122, sent.geo_angles, sent.geo_shapes).rows[1:]
    assert len(sets) == 39 and not sets.confirmed.any()

    day_rad = EARTH_RAD_S * gpstime.seconds(sets.t0_ns % gpstime.DAY_NS)
    x_m, y_m, _ = sets.with_columns(omega0_rad=sets.omega0_rad - day_rad).position_m(sets.t0_ns).T
    mt9_deg = np.degrees(np.arctan2(25_080_188, -33_893_928))
    assert np.degrees(np.arctan2(y_m, x_m)) == approx(mt9_deg, abs=0.25)


@pytest.mark.parametrize("e", [0, 0.19, 0.7, 0.9])
def test_an_ellipse_against_rotations_and_a_root_finder(e):
    mean_rad, since_s, a_m = np.linspace(-3.1, 3.1, 63), 200, 42e6
    t0_ns = np.full(len(mean_rad), made.START_NS)
    sets = GeoElements(t0_ns, a_m, e, 1.1, 2e-6, -2.4, 0.7, mean_rad, 1e-4, -6e-5, 0, 0)
    for own_rad, found_m in zip(
        mean_rad, sets.position_m(t0_ns + since_s * SECOND_NS), strict=True
    ):
        own_rad += np.sqrt(3.986005e14 / a_m**3) * since_s
        anomaly = brentq(lambda x, mean=own_rad: x - e * np.sin(x) - mean, -4, 4, xtol=1e-14)
        u = -2.4 + 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
        u += 1e-4 * np.cos(2 * u) - 6e-5 * np.sin(2 * u)
        turn = Rotation.from_euler("ZXZ", [0.7 - EARTH_RAD_S * since_s, 1.1 + 2e-6 * since_s, u])
        assert found_m == approx(turn.apply([a_m * (1 - e * np.cos(anomaly)), 0, 0]), abs=1e-3)


def of_geo(plan, column, *seconds, **settings):
    sats = l5.run(l5.broadcast(plan), **settings).satellites
    return [getattr(made.at(sats, each, made.GEO), column)[0] for each in seconds]


def test_it_is_ranged_on_from_the_second_set_until_the_older_half_times_out():
    """MT39 leaves at 33 s and every 36 s, and MT40 a second later. I_VALID is 120 s."""
    plan = made.without(l5.ranging(240), 39, 80)
    assert of_geo(plan, "reason", 35, 36, 71, 72, 189, 190) == [
        Reason.NO_MT39_40,
        *[Reason.GEO_ORBIT_IN_DOUBT] * 2,
        *[Reason.NONE] * 2,
        Reason.MT39_40_TIMED_OUT,
    ]
    [(x_m, y_m, _)] = of_geo(plan, "sat_position_m", 150)
    assert np.degrees(np.arctan2(y_m, x_m)) == approx(140, abs=1e-3)


def test_its_variance():
    plan = l5.ranging(
        100, mt40={"scale_exponent": 1, "delta_rcorr_raw": 15}, sbas={"r_corr_m_s": 0.01}
    )
    # δ = 32/16, and the MT39 of second 69 is 20 s old.
    assert of_geo(plan, "sigma_flt_m", 89) == approx([np.hypot(2, 0.2)])
    assert of_geo(plan, "sigma_air_m", 89) == approx([2.5883 * np.hypot(1.8, 0.134)], abs=2e-3)


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        ({"mt40": {"a_m": 40e6}}, Reason.GEO_ORBIT_IN_DOUBT),  # it cannot stay at one longitude
        ({"time_reference": 4}, Reason.GEO_ORBIT_IN_DOUBT),
        ({"mt39": {"slot_delta": 1}}, Reason.NO_MT39_40),
        ({"mt40": {"eccentricity": 0.95}}, Reason.NO_MT39_40),
        ({"mt39": {"iodg": 3}, "mt40": {"iodg": 2}}, Reason.NO_MT39_40),
        ({"mt40": {"dfrei": 15}}, Reason.DFREI_15_DO_NOT_USE),
    ],
)
def test_what_keeps_it_out(changed, reason):
    assert of_geo(l5.ranging(110, **changed), "reason", 108) == [reason]
