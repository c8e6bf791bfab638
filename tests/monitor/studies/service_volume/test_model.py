"""The quick ways against the live user's, and the stand-ins against plain calculations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from hil.simulator.tables import gps24, waas_coverage
from monitor.gnss import geodesy
from monitor.gnss.atmosphere import pierce_points
from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Position, Receiver
from monitor.monitors.master import kriging
from monitor.sbas.covariance import delta_udre
from monitor.sbas.indices import SIGMA_GIVE_M
from monitor.sbas.l1 import igp
from monitor.sbas.l1.cells import choose_cells, weights_of
from monitor.settings import EngineSettings
from monitor.studies.service_volume import network, statistics
from monitor.studies.service_volume.network import (
    GiveSettings,
    MaastQuirks,
    UdreSettings,
    inside,
    lattice,
)
from monitor.studies.service_volume.statistics import graded
from monitor.studies.service_volume.system import (
    Geos,
    Outages,
    Predicted,
    PredictedSystem,
    estimate,
    udres,
)
from monitor.studies.service_volume.users import (
    GeoRanging,
    PredictedUsers,
    Rules,
    cell_table,
    used_ranges,
)
from tests import handmade

WAAS = waas_coverage()
GEO = Geos(np.array([131]), np.array(-117), np.array(False), np.eye(4)[None])
SYSTEM = PredictedSystem(
    gps24(703),
    GEO,
    WAAS.stations,
    WAAS.grid.point,
    WAAS.grid.givei_floor,
    Outages(),
    UdreSettings(),
    GiveSettings(),
    MaastQuirks(),
)
TIME_NS = SYSTEM.almanac.time_ns[:1]
GLOBE = Places.at(to_ecef(*np.mgrid[-89:90:2, 0:360:2].reshape(2, -1), 0))


def test_a_predicted_user_equals_the_live_one_under_the_same_broadcast():
    second, places = 200, [(35, 135, 100), (22, 121, 0), (48, 151, 9000)]
    givei = {point: 7 + (point[0] + 2 * point[1]) // 5 % 6 for point in handmade.AREA}
    plan = handmade.schedule(second + 5, ai=0, iono=handmade.grid(givei=givei))
    receivers = [Receiver(str(place), Position(*place), True) for place in places]
    live = handmade.run(handmade.broadcast(plan), receivers).epochs
    time_ns = np.array([handmade.START_NS + second * SECOND_NS])
    live = live[live.time_ns == time_ns]

    system = SYSTEM._replace(
        almanac=handmade.ephemerides(),
        geos=GEO.with_columns(lon_deg=135),
        grid_point=igp.point_at(*np.transpose(handmade.AREA)),
        udre=UdreSettings(model="constant"),
        give=GiveSettings(model="constant"),
    )
    sent = system.broadcast(time_ns)
    sent.give_variance_m2[0, system.grid_point] = SIGMA_GIVE_M[list(givei.values())] ** 2
    users = PredictedUsers(system, EngineSettings(), False, "standard")
    found = users.outcomes(sent, Places.at(to_ecef(*np.transpose(places))))
    assert np.isfinite(found.vpl_m).all()
    assert_array_equal(found.n_used, live.n_used)
    assert_allclose([found.hpl_m, found.vpl_m], [live.hpl_m, live.vpl_m], 1e-4)  # light time


@pytest.mark.parametrize("share", [0.6, 0.9, 1])
def test_the_compiled_ranges_equal_the_live_equations_all_over_the_earth(share):
    random = np.random.default_rng(1)
    points = np.unique(igp.BAND_POINT)[1:]
    points = points[random.random(len(points)) < share]
    give_m2 = np.full((1, igp.POINTS), np.nan)
    give_m2[:, points] = random.uniform(1, 9, len(points))
    give_m2[:, random.random(igp.POINTS) < 0.1] = np.nan
    position_m = SYSTEM.positions_m(TIME_NS)
    factor = np.triu(random.normal(size=(1, 25, 4, 4)))
    sent = Predicted(position_m, random.uniform(1, 2, (1, 25)), factor, give_m2)
    lat_deg, lon_deg = random.uniform([-90, -180], [90, 180], (5000, 2)).T
    users = Places.at(to_ecef(lat_deg, lon_deg, 0))
    # Every satellite counts as a GEO here, so that every user is served.
    rules = Rules(float(np.sin(np.radians(5))), 0, int(GeoRanging.ALL), False, True)
    used = used_ranges(sent, users, cell_table(tuple(points)), rules)[0]

    rays, in_mask = network.rays(users, position_m, 5), np.isin(range(igp.POINTS), points)
    pierce = pierce_points(users[rays.place], rays.direction_enu)
    cells = choose_cells(pierce.lat_deg, pierce.lon_deg, in_mask)
    corners_m2 = give_m2[0, cells.points]
    weights, serves = weights_of(cells, ~np.isnan(corners_m2))
    grid_m = pierce.obliquity * np.sqrt(np.abs(np.nansum(weights * corners_m2, axis=0)))
    delta = delta_udre(rays.direction_ecef, factor[0, rays.column], 0)
    assert 0.2 < serves.mean() < 1
    assert_array_equal([used.geometry, used.column], [rays.place[serves], rays.column[serves]])
    assert_allclose(used.direction_enu, rays.direction_enu[serves], 0, 1e-12)
    assert_allclose(used.sigma_grid_m, grid_m[serves], 1e-9)
    assert_allclose(used.sigma_flt_m, (sent.sigma_udre_m[0, rays.column] * delta)[serves], 1e-9)


def test_an_l1_user_ranges_on_the_highest_geo_alone():
    geos = Geos(np.array([131, 132, 133]), np.array([-140, -100, -70]), True, GEO.factor[[0] * 3])
    sent = SYSTEM._replace(geos=geos).broadcast(TIME_NS)
    users = Places.at(to_ecef(40, np.array([-122, -99, -80, 60]), 0))
    rules = Rules(0.1, 24, int(GeoRanging.HIGHEST), False, True)
    used, served = used_ranges(sent, users, cell_table(tuple(WAAS.grid.point)), rules)
    assert used.column[used.column >= 24].tolist() == [24, 25, 26]
    assert served.tolist() == [True, True, True, False]


def test_rays_are_those_above_the_mask():
    position_m = SYSTEM.positions_m(TIME_NS)
    line_m = position_m[0, :, None] - WAAS.stations.ecef_m
    direction = WAAS.stations.to_local(line_m / geodesy.norm(line_m)[..., None]).swapaxes(0, 1)
    rays = network.rays(WAAS.stations, position_m, 12)
    assert_allclose(rays.direction_enu, direction[geodesy.elevation_deg(direction) >= 12], 0, 1e-12)


def test_the_stations_noise_is_that_of_the_published_curve():
    noise_m = network.code_noise_m(np.sin(np.radians([5, 15, 45, 90])))
    assert noise_m == approx([0.884, 0.264, 0.095, 0.072], abs=6e-4)
    assert approx(2.978, abs=1e-3) == network.RANGE_NOISE_GAIN


def plain_sigma_give_m(point_m, pierce_m, noise_m2):
    """By the bordered system of universal kriging."""
    apart_m = np.linalg.norm(pierce_m - point_m, axis=1)
    radius_m = np.clip(np.sort(apart_m)[29], 800e3, 2100e3)
    near = apart_m <= radius_m
    if near.sum() < 10:
        return np.nan
    own_m, up = pierce_m[near], point_m / np.linalg.norm(point_m)
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    g = np.column_stack([np.ones(len(own_m)), own_m @ east, own_m @ np.cross(up, east)])
    g[:, 1:] /= radius_m
    c = 0.91 * np.exp(-np.linalg.norm(own_m[:, None] - own_m, axis=2) / 8e6)
    c += np.diag(0.09 + noise_m2[near])
    to_point = 0.91 * np.exp(-apart_m[near] / 8e6)
    w = np.linalg.solve(np.block([[c, g], [g.T, np.zeros((3, 3))]]), [*to_point, 1, 0, 0])[:-3]
    unsampled_m = 0.5 * radius_m / 2100e3 + 1.5 * (g[:, 1:].mean(axis=0) ** 2).sum()
    return np.hypot(2.5 * np.sqrt(w @ c @ w - 2 * w @ to_point + 1), unsampled_m)


def test_kriging_equals_the_bordered_system():
    random = np.random.default_rng(2)
    pierce_m = kriging.on_shell_m(random.normal(40, 6, 300), random.normal(-100, 10, 300))
    noise_m2, points = random.uniform(0.01, 0.5, 300), kriging.grid_places(WAAS.grid.point[::4])
    expected_m = [plain_sigma_give_m(each, pierce_m, noise_m2) for each in points.ecef_m]
    assert 0.2 < np.isnan(expected_m).mean() < 0.8
    quiet = kriging.krige(points, pierce_m, np.zeros(300), np.diag(noise_m2))
    assert_allclose(quiet.sigma_give_m, expected_m, 1e-6)


def test_each_udre_covers_the_estimate_and_the_floor_all_over_the_footprint():
    position_m = SYSTEM.positions_m(TIME_NS)[:, :24]
    from_stations = network.rays(WAAS.stations, position_m, 5)
    covariance_m2, in_view = estimate(from_stations, 1, 24)
    rays = network.rays(GLOBE, position_m, 5)
    rows = np.insert(rays.direction_ecef, 3, 1, axis=1)
    needed_m = 2.107 * np.sqrt(np.einsum("ri,rij,rj->r", rows, covariance_m2[0, rays.column], rows))
    flt_m = {}
    for model in "covariance", "baseline", "no-mt28":
        sigma_m, factor = udres(from_stations, position_m, UdreSettings(model=model))
        assert np.isnan(sigma_m[in_view < 4]).all() and np.isfinite(sigma_m[in_view > 25]).all()
        delta = delta_udre(rays.direction_ecef, factor[0, rays.column], 0)
        flt_m[model] = sigma_m[0, rays.column] * delta
        # MT28's steps can take a few percent off.
        assert np.nanmin(flt_m[model] / np.maximum(needed_m, 0.91)) > 0.9
    assert np.nanmin(flt_m["covariance"]) >= 0.91
    assert np.nanmedian(flt_m["covariance"] / np.hypot(needed_m, 0.91)) == approx(1, abs=0.05)
    assert np.nanmedian(flt_m["baseline"] / flt_m["covariance"]) > 1.1


def test_the_floors_of_the_mask_hold():
    variance_m2 = SYSTEM.broadcast(TIME_NS).give_variance_m2[0]
    assert np.isnan(variance_m2[WAAS.grid.point[WAAS.grid.givei_floor == 15]]).all()
    assert np.nanmin(variance_m2) == approx(0.8315) == variance_m2[igp.point_at(40, -100)]


@given(
    st.lists(st.integers(1, 60) | st.none(), min_size=1, max_size=40),
    st.integers(50, 100),
    st.integers(1, 9),
)
def test_the_quantile_is_exact_however_the_epochs_come(levels, percent, span):
    vpl_m, count = np.array(levels, float), len(levels)
    kept = count - statistics.rank(percent / 100, count) + 1
    total = statistics.Accumulator(count, kept)
    for first in range(0, count, span):
        own_m = vpl_m[first : first + span]
        total.add(statistics.tally(graded(own_m / 2, own_m, 0), np.ones((1, 1)), [], kept))
    maps = total.maps()
    assert_array_equal(maps.vpl_m, np.sort(vpl_m)[-(-percent * count // 100) - 1])
    assert maps.met[:2, 0].tolist() == [(vpl_m <= 35).sum(), (vpl_m <= 50).sum()]


def test_a_lattice_round_the_world_has_no_meridian_twice():
    assert lattice((-90, 90), (-180, 180), 1, 0).shape == (181, 360)
    assert lattice((0, 0.3), (170, -170), 0.1, 0).shape == (4, 201)


def test_inside_a_concave_outline_across_the_date_line():
    outline_deg = np.array([[0, 170], [0, 190], [10, 190], [2, 180], [10, 170]])
    lat_deg, lon_deg = np.array([[1, -175], [5, 180], [0, 175], [5, 171], [5, 0], [10, -170]]).T
    assert inside(outline_deg, lat_deg, lon_deg).tolist() == [1, 0, 1, 1, 0, 1]
