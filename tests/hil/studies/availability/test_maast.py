"""The reference runs of Stanford's MAAST."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from tests.commandline import table
from tests.hil.studies.availability.running import column, outcomes, study
from tests.reference import shared

NETWORK = shared("network")
COMMON = {
    "maast": True,
    "user": {"airborne_noise": "aad-b"},
    "grid": {"lat_deg": [20, 55], "lon_deg": [-130, -60], "step_deg": 5},
}
L1 = COMMON | {
    "frequency": "single",
    "udre": {"model": "constant"},
    "give": {"model": "constant"},
    "time": {"start": "1993-06-27", "step_s": 10_800},
}
DUAL = COMMON | {
    "frequency": "dual",
    "almanac": [str(NETWORK / f"almanac-{name}24-dfmc.yuma") for name in ("gps", "galileo")],
    "udre": {"model": "constant", "sigma_m": 1.5, "geo_sigma_m": 3.0},
    "time": {"start": "2017-01-01", "step_s": 10_800},
}
#: A tenth of the 0.1% that is asked for.
CLOSE = 1e-4


def assert_matches(keys, file):
    found, rows = outcomes(keys)[1], table(NETWORK / file)
    assert_allclose(found.vpl_m, column(rows, "vpl_m"), CLOSE)
    assert_allclose(found.hpl_m, column(rows, "hpl_m"), CLOSE)
    assert_array_equal(found.n_used, column(rows, "n_used") * ~np.isnan(found.vpl_m))


def test_every_user_epoch_on_l1():
    assert_matches(L1, "expected-l1.csv")
    assert_matches(
        L1 | {"almanac": str(NETWORK / "almanac-gps24-standard.yuma")}, "expected-l1.csv"
    )


def test_every_user_epoch_with_gps_and_galileo():
    assert_matches(DUAL, "expected-dual.csv")
    assert_matches(DUAL | {"almanac": [DUAL["almanac"][0], "galileo24"]}, "expected-dual.csv")


def test_one_file_may_hold_both_systems(tmp_path):
    both = b"\n".join((NETWORK / name).read_bytes() for name in DUAL["almanac"])
    (tmp_path / "both.alm").write_bytes(both)
    assert_matches(DUAL | {"almanac": str(tmp_path / "both.alm")}, "expected-dual.csv")


def test_the_maps_and_the_coverage_of_a_day(tmp_path):
    limits = [{"name": f"VAL {val_m}", "val_m": val_m} for val_m in (20, 25)]
    summary, rows = study(tmp_path, L1 | {"time": {"start": "1993-06-27"}, "limits": limits})
    expected = table(NETWORK / "expected-l1-day.csv")
    assert_allclose(column(rows, "vpl_m"), column(expected, "vpl99_m"), CLOSE)
    assert_allclose(column(rows, "hpl_m"), column(expected, "hpl99_m"), CLOSE)
    for ours, theirs in ("lpv_200", "lpv200"), ("val_20", "vpl20"):
        epochs = np.rint(288 * column(rows, f"availability_{ours}"))
        assert_array_equal(epochs, column(expected, f"epochs_{theirs}"))

    assert summary["regions"]["CONUS"]["points"] == 33
    coverage = summary["configurations"]["L1, constant UDRE"]["regions"]["CONUS"]["coverage"]
    shares = [coverage[name]["99%"] for name in ("LPV-200", "VAL 25", "VAL 20")]
    assert shares == approx([1, 0.8382, 0.1452], abs=1e-4)


def test_the_quirks_are_not_the_default():
    theirs = outcomes(L1)[1]
    lenient = outcomes(L1 | {"maast": {"geo_radius": True, "geo_ranging": True}})[1]
    assert (np.isnan(theirs.vpl_m) & ~np.isnan(lenient.vpl_m)).sum() == 32
    ours = outcomes({key: value for key, value in L1.items() if key != "maast"})[1]
    assert np.nanmedian(ours.n_used - theirs.n_used) == -2
    assert np.nanmin(ours.vpl_m / theirs.vpl_m) >= 1 - CLOSE


def test_an_unhealthy_satellite_is_left_out_unless_maast_is_followed(tmp_path):
    keys = {
        "almanac": str(NETWORK / "almanac-gps-2020-01-01.yuma"),
        "frequency": "dual",
        "grid": {"step_deg": 30},
        "time": {"duration_s": 1},
        "configurations": [{"name": "ours"}, {"name": "theirs", "maast": True}],
    }
    summary = study(tmp_path, keys)[0]
    ours, theirs = summary["configurations"].values()
    assert (ours["unhealthy"], len(ours["satellites"]), len(theirs["satellites"])) == (
        ["G04"],
        30,
        31,
    )
    assert summary["time"]["start"] == "2020-01-03 00:00:00"
