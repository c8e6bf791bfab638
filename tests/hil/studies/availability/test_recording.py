"""A map of a real broadcast equals `hil replay` at the same point."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import hil
from monitor.gnss import gpstime
from monitor.reasons import REASON_LABELS
from monitor.user.protection_levels import SERVICE_LABELS
from tests.hil.studies.availability.running import attempt, outcomes, study
from tests.reference import shared

CASES = shared("cases")


def files(case, messages="messages.ems"):
    return [str(CASES / case / name) for name in (messages, "nav.rnx")]


def replayed(inputs, position, time_ns, **settings):
    settings |= {"output.satellites": False}
    epochs = hil.replay(inputs, position=position, settings=settings).epochs
    all_ns = gpstime.from_week_tow(epochs["gps_week"], epochs["tow_s"])
    at = np.searchsorted(all_ns, time_ns)
    assert_array_equal(all_ns[at], time_ns)
    return {name: values[at] for name, values in epochs.items()}


def test_the_map_of_msas_has_the_statistics_of_a_replay(tmp_path):
    inputs = files("sbas-l1/msas-2025")
    grid = {"lat_deg": [25, 35], "lon_deg": [125, 140], "step_deg": 5, "height_m": 30}
    summary, rows = study(tmp_path, {"recording": inputs, "grid": grid, "quantile": 0.9})
    time = summary["time"]
    assert (time["start"][11:], time["step_s"], time["epochs"]) == ("17:06:30", 30, 107)
    assert "stand_ins" not in summary
    assert "have ephemerides of only" in summary["warnings"][0]
    time_ns = gpstime.from_calendar(2025, 2, 15, 17, 6, 30 + 30 * np.arange(107))
    for row in rows[0], rows[-1]:
        live = replayed(inputs, (float(row["lat_deg"]), float(row["lon_deg"]), 30), time_ns)
        for level in "hpl_m", "vpl_m":
            expected_m = np.sort(live[level])[math.ceil(0.9 * 107) - 1]
            assert float(row[level] or "nan") == approx(expected_m, abs=1e-4, nan_ok=True)
        assert float(row["mean_vpl_m"]) == approx(np.nanmean(live["vpl_m"]), abs=1e-4)
        assert float(row["availability_lpv_200"]) == approx(
            (live["service"] == "LPV-200").mean(), abs=1e-6
        )
        assert float(row["availability_npa"]) == approx(
            (live["service"] != "none").mean(), abs=1e-6
        )
    assert float(rows[-1]["availability_lpv"]) > float(rows[0]["availability_lpv"])


@pytest.mark.parametrize(
    ("case", "position"),
    [("egnos-2023", (45.45, 9.28, 150)), ("rules-alerts", (35.34, 139.52, 65))],
)
def test_each_epoch_equals_the_replay_through_start_up_and_alarms(case, position):
    inputs = files(f"sbas-l1/{case}")
    grid = dict(zip(("lat_deg", "lon_deg", "height_m"), position, strict=True))
    plan, found = outcomes(
        {"recording": inputs, "grid": grid, "time": {"step_s": 7, "warm_up_s": 0}}
    )
    live = replayed(inputs, position, plan.time_ns)
    assert_allclose(found.vpl_m, live["vpl_m"], 1e-9)
    assert_allclose(found.hpl_m, live["hpl_m"], 1e-9)
    assert_array_equal(SERVICE_LABELS[found.service], live["service"])
    assert 0.5 < np.isfinite(found.vpl_m).mean() < 1


def test_places_that_share_the_broadcast_each_equal_their_replay():
    """They lie inside the grid, at its edge and outside it, and see different satellites."""
    inputs = files("sbas-l1/rules-masks")
    grid = {"lat_deg": 35, "lon_deg": [100, 180], "step_deg": 20, "height_m": 0}
    time = {"step_s": 11, "warm_up_s": 0}
    plan, found = outcomes({"recording": inputs, "grid": grid, "time": time})
    for place, lon_deg in enumerate(plan.lattice.points_deg()[1].tolist()):
        own = found[place :: plan.lattice.size]
        live = replayed(inputs, (35, lon_deg, 0), plan.time_ns)
        assert_allclose([own.hpl_m, own.vpl_m], [live["hpl_m"], live["vpl_m"]], 1e-9)
        assert_array_equal(own.n_used, live["n_used"])
        assert_array_equal(SERVICE_LABELS[own.service], live["service"])
        assert_array_equal(REASON_LABELS[own.limited_by], live["limited_by"])
    assert {"none", "NPA", "LPV"} <= set(SERVICE_LABELS[found.service])


def test_each_kind_of_level_of_the_l5_service_equals_the_replay():
    inputs, position = files("sbas-l5/southpan-2025-08-21", "messages.txt"), (-34.95, 117.81, 0)
    keys = {
        "recording": inputs,
        "user": {"service": "dfmc"},
        "sbas": {"mt0": "as-mt2"},
        "grid": {"lat_deg": position[0], "lon_deg": position[1]},
        "time": {"step_s": 240},
    }
    live = None
    for kind, vpl, hpl in (
        ("standard", "vpl_m", "hpl_m"),
        ("conventional", "dual_conventional_vpl_m", "hpl_m"),
        ("fault-aware", "dual_vpl_m", "dual_hpl_m"),
        ("optimised", "dual_opt_vpl_m", "dual_hpl_m"),
    ):
        plan, found = outcomes(keys | {"levels": kind})
        settings = {"user.service": "dfmc", "sbas.mt0": "as-mt2"}
        live = live or replayed(inputs, position, plan.time_ns, **settings)
        assert np.isfinite(found.vpl_m).all()
        assert_allclose([found.vpl_m, found.hpl_m], [live[vpl], live[hpl]], 1e-6)


def test_the_grid_is_by_default_where_the_broadcast_monitors_the_ionosphere():
    keys = {"recording": files("sbas-l1/msas-2025"), "grid": {"step_deg": 5}}
    plan, found = outcomes(keys | {"time": {"duration_s": 1}})
    served = (found.vpl_m <= 50).reshape(plan.lattice.shape)
    assert served[1:-1, 1:-1].sum() == served.sum() > 0.05 * served.size


def test_time_after_the_recording_is_unavailable_and_said_to_be(tmp_path):
    keys = {
        "recording": files("sbas-l1/msas-2025"),
        "grid": {"lat_deg": 35, "lon_deg": 139},
        "time": {"start": "2025-02-15 17:35:00", "duration_s": 3600, "step_s": 600},
    }
    summary, [row] = study(tmp_path, keys)
    assert (row["vpl_m"], float(row["availability_npa"])) == ("", 0.5)
    assert "3 of 6 epochs lie outside the recording" in summary["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"geo": 129}, "only the frames of GEO 137"),
        ({"time": {"start": "2024-01-01"}}, "3,600 frames fill little of the time"),
        ({"time": {"start": "2026-01-01"}}, "it runs from 2025-02-15 17:00"),
        ({"time": {"warm_up_s": 4000}}, "time.warm_up_s: the recording lasts only"),
        ({"outages": "G21"}, "outages: a recording is mapped as it was broadcast"),
        ({"recording": files("sbas-l1/msas-2025")[:1]}, "No GPS ephemerides"),
    ],
)
def test_what_cannot_be_mapped_is_refused(tmp_path, keys, said):
    outcome = attempt(tmp_path, {"recording": files("sbas-l1/msas-2025")} | keys)
    assert outcome.code == 2
    assert said in outcome.err
