"""The choice of grid points and their weights, worked out by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.sbas.l1 import igp
from monitor.sbas.l1.cells import choose_cells, weights_of

EVERY = set(igp.BAND_POINT.ravel().tolist()) - {igp.NO_POINT}
WITHOUT_POLAR_BANDS = set(igp.BAND_POINT[:9].ravel().tolist()) - {igp.NO_POINT}


def points(*places):
    return {int(igp.point_at(*place)) for place in places}


def weights(lat_deg, lon_deg, mask, unusable=()):
    """By place; empty where there is no correction."""
    in_mask = np.isin(range(igp.POINTS), list(mask))
    cells = choose_cells(np.array([lat_deg]), np.array([lon_deg]), in_mask)
    usable = np.isin(cells.points, list(mask - points(*unusable)))
    found, serves = weights_of(cells, usable)
    places = zip(*(each.tolist() for each in igp.position_deg(cells.points[usable])), strict=True)
    return dict(zip(places, found[usable].tolist(), strict=True)) if serves[0] else {}


def test_the_bands():
    assert np.count_nonzero(igp.BAND_POINT, axis=1)[:11].tolist() == [201] * 8 + [200, 192, 192]
    for band, number, place in [
        (0, 1, (-75, -180)),
        (0, 28, (85, -180)),
        (1, 1, (-85, -140)),
        (8, 15, (5, 140)),
        (9, 73, (65, -180)),
        (10, 181, (-85, -170)),
    ]:
        assert igp.position_deg(igp.BAND_POINT[band, number]) == place


def test_a_cell_across_the_date_line():
    expected = {(-10, 175): 0.16, (-10, -180): 0.64, (-5, 175): 0.04, (-5, -180): 0.16}
    assert weights(-9, 179, EVERY) == pytest.approx(expected)


def test_a_triangle_must_hold_the_point():
    assert weights(31, 132, EVERY, [(35, 135)]) == pytest.approx(
        {(30, 130): 0.4, (30, 135): 0.4, (35, 130): 0.2}
    )
    assert weights(34, 134, EVERY, [(35, 135)]) == {}
    assert weights(31, 132, EVERY, [(35, 135), (35, 130)]) == {}


def test_of_several_10_degree_cells_squares_come_first_and_in_order():
    def square(lat, lon):
        return [(lat + north, lon + east) for north in (0, 10) for east in (0, 10)]

    first, second, third = square(30, 130), square(30, 125), square(25, 125)
    assert set(weights(31, 131, points(*first, *third))) == set(first)
    assert set(weights(31, 131, points(*second, *square(25, 130)[:2]))) == set(second)
    assert weights(31, 131, points(*first[:3], *third)) == pytest.approx(
        dict(zip(third, [0.16, 0.24, 0.24, 0.36], strict=True))
    )


def test_above_60_degrees_without_the_polar_bands_a_10_degree_cell_serves():
    expected = {(55, 20): 0.15, (55, 30): 0.15, (65, 20): 0.35, (65, 30): 0.35}
    assert weights(62, 25, WITHOUT_POLAR_BANDS) == pytest.approx(expected)


def test_between_75_and_85_degrees_the_ring_is_interpolated_first():
    near = {(75, 40): 0.4, (75, 50): 0.4, (85, 30): 0.1, (85, 60): 0.1}
    assert weights(77, 45, EVERY) == pytest.approx(near)
    far = {(-75, 50): 0.4, (-75, 60): 0.4, (-85, 40): 0.2 * 75 / 90, (-85, 130): 0.2 * 15 / 90}
    assert weights(-77, 55, WITHOUT_POLAR_BANDS) == pytest.approx(far)
    assert weights(77, 45, EVERY, [(85, 30)]) == {}


def test_beyond_85_degrees():
    # y = 0.2, x = (30 / 90) (1 - 0.4) + 0.2 = 0.4
    expected = {(85, 0): 0.48, (85, 90): 0.32, (85, -180): 0.08, (85, -90): 0.12}
    assert weights(87, 30, EVERY) == pytest.approx(expected)
    assert list(weights(-90, 77, EVERY).values()) == pytest.approx([0.25] * 4)
    assert weights(87, 30, EVERY, [(85, -180)]) == {}


@given(st.floats(-90, 90), st.floats(-180, 179.999), st.integers(0, 2**32))
def test_weights_are_never_negative_and_add_up_to_one(lat_deg, lon_deg, seed):
    assert weights(lat_deg, lon_deg, EVERY)
    random = np.random.default_rng(seed)
    found = weights(lat_deg, lon_deg, {point for point in EVERY if random.random() < 0.7})
    if found:
        assert min(found.values()) > -1e-9
        assert sum(found.values()) == pytest.approx(1)
