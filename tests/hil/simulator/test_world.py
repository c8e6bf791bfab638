"""The nominal world: sound, repeatable, and the same in every format."""

import json

import numpy as np
import pytest
from pytest import approx

import hil as api
from drivers.sbas.l1 import decode_messages
from hil.simulator.formats import RinexFiles, Streams, format_named
from hil.simulator.scenario import built_in_names, load_scenario
from hil.simulator.simulation import Simulation
from monitor.gnss.geodesy import Places, norm, to_ecef
from monitor.gnss.signals import Signal
from monitor.monitors.position import PositionResults
from tests.commandline import hil, table
from tests.hil.simulator.rig import HOME, Flight, injected, nominal, read, simulated, written
from tests.reference import shared
from tools.nominal_day import replayed, update_intervals_s

BUSY = [
    injected("ephemeris_error", start_s=5, duration_s=9, satellites=5, along_m=50),
    injected("outage", start_s=8, duration_s=4, satellites=[2, 131]),
    injected("udrei", start_s=13, satellites=5, udrei=15),
    injected("givei", start_s=15, givei=14, south_deg=60),
]


def test_the_bound_of_the_gps_ionospheric_model_is_not_reduced_for_the_legacy_monitor():
    """Until the grid has come, a strong ionosphere puts a sound user over 70 m too high."""
    lima = "antenna.lat_deg=-12.05", "antenna.lon_deg=-77.04", "start=2025-03-01 18:00:00"
    results, _ = replayed([*lima, "ionosphere.activity=4", "duration_s=200"])
    epochs, sats, upm = results.epochs, results.satellites, results.table(PositionResults)
    by_model = np.isfinite(epochs.hpl_m) & np.isnan(epochs.vpl_m)
    assert np.median(epochs.up_m[by_model]) > 70
    assert not upm.upm_legacy_trip[np.isfinite(epochs.hpl_m)].any()
    assert not sats.has_give[sats.time_ns == epochs.time_ns[by_model][0]].any()
    assert sats.has_give[sats.used & (sats.time_ns == epochs.time_ns[-1])].all()


def test_nominal_hours_over_a_change_of_ephemeris_and_of_week():
    results, shares = replayed(["start=2025-03-01 22:30:00", "duration_s=10800"])
    epochs, messages, upm = results.epochs, results.messages, results.table(PositionResults)
    assert (epochs.service[120:] == 4).all()
    assert np.nanmax(np.hypot(epochs.east_m, epochs.north_m) / epochs.hpl_m) < 1
    assert np.nanmax(np.abs(epochs.up_m) / epochs.vpl_m) < 1
    assert not (upm.upm_legacy_trip[120:].any() or upm.upm_chi2_trip[120:].any())
    assert 0.2 < np.sqrt(np.mean(shares**2)) < 0.4
    assert all(longest <= limit for longest, limit in update_intervals_s(messages).values())
    assert len(set(messages.long_term.iode[messages.long_term.slot == 1])) == 2
    # No satellite is dropped while the corrections move on to the new ephemerides.
    assert np.ptp(epochs.n_used[5390:5700]) <= 1


def test_the_audit_of_intervals_sees_a_broken_one():
    flight = Flight(injected("messages_lost", start_s=100, duration_s=130, types=7))
    intervals = update_intervals_s(flight.messages)
    assert [name for name, (longest, limit) in intervals.items() if longest > limit] == ["MT7"]


def test_a_full_constellation_with_alerts_keeps_every_interval(tmp_path):
    almanac = str(shared("network/almanac-gps-2020-01-01.yuma"))
    alerts = [
        injected("udrei", start_s=s, duration_s=9, satellites=5, udrei=15)
        for s in range(50, 1700, 97)
    ]
    keys = {
        "duration_s": 1800,
        "orbits": almanac,
        "sbas": {"geos": [131, 133, 135]},
        "faults": alerts,
    }
    frames = read(simulated(tmp_path, "all.ems", **keys)).sbas_frames
    intervals = update_intervals_s(decode_messages(frames[frames.geo == 133]))
    assert {name: each for name, each in intervals.items() if each[0] > each[1]} == {}


@pytest.mark.parametrize("form", ["ubx", "sbf", "novatel", "open", "rinex"])
def test_the_bytes_do_not_depend_on_the_length_of_blocks(tmp_path, form):
    faults = BUSY + [injected("garbage", start_s=3, duration_s=9)] * (form != "rinex")
    file = load_scenario(written(tmp_path, duration_s=24, faults=faults))

    def output(block_s):
        simulation = Simulation(file)
        if form == "rinex":
            files = RinexFiles(simulation, [0])
            blocks = map(files.contents, simulation.blocks(block_s))
            return [b"".join(parts) for parts in zip(*blocks, strict=True)]
        streams = Streams(simulation, format_named(form), [0])
        return [piece for block in simulation.blocks(block_s) for piece in streams.pieces(block)[0]]

    assert output(1) == output(7) == output(24)


def test_the_seed_decides_the_bytes():
    assert Flight().data == nominal().data != Flight(seed=1).data


@pytest.mark.parametrize("name", ["log.sbf", "log.gps", "log.jsonl", "rinex"])
def test_every_format_gives_the_results_of_ubx(tmp_path, name):
    path = simulated(tmp_path, name, *["--format", "rinex"] * (name == "rinex"), duration_s=330)
    files = [path / each for each in ("user.obs", "gps.nav", "sbas.ems")] if path.is_dir() else path
    epochs = api.replay(files, position=HOME).epochs
    for column in ("n_used", "vpl_m", "east_m", "up_m"):
        assert epochs[column] == approx(nominal().epochs[column], abs=0.01, nan_ok=True)


def test_the_signals_agree_with_physics():
    def of(signal, column):
        return nominal().measured(5, signal, column)

    l1_m = of(Signal.L1C, "carrier_cycles") * 0.190293673
    doppler_hz = of(Signal.L1C, "doppler_hz")
    miss_hz = np.diff(of(Signal.L1C, "carrier_cycles")) + (doppler_hz[1:] + doppler_hz[:-1]) / 2
    assert abs(miss_hz.mean()) < 0.05  # 1 cm/s: Doppler lacks the rates of the slow errors
    assert np.std(of(Signal.L1C, "code_m") - l1_m) < 0.5
    # Without code biases, L5 less L1 is 0.7933 times the ionosphere and the group delay.
    plain = Flight(code_biases=False)
    l1_m, l5_m = (plain.measured(5, signal, "code_m") for signal in (Signal.L1C, Signal.L5Q))
    sets = plain.records.ephemerides
    iono_m = np.mean(l5_m - l1_m) / 0.7933 - 299_792_458 * sets.tgd_s[sets.sat == 5][0]
    assert iono_m == approx(np.nanmean(nominal().of("G05", "iono_slant_m")[100:]), abs=1.2)


def test_an_approach_is_found_where_the_truth_has_it(tmp_path):
    log = tmp_path / "flight.ubx"
    assert hil("simulate", "approach", "--to", log).code == 0
    truth, epochs = table(tmp_path / "flight.ubx.truth.csv"), api.replay(log).epochs
    keys = ("lat_deg", "lon_deg", "height_m")
    true = Places.at(to_ecef(*([float(row[key]) for row in truth] for key in keys)))
    error_m = true.to_local(to_ecef(*(epochs[key] for key in keys)) - true.ecef_m)[200:]
    assert (epochs["service"][200:] == "LPV-200").all()
    assert np.abs(error_m).max() < 4
    # 70 m/s on 3° is 3.67 m/s down, from 900 m; then it brakes to a stop.
    assert true.height_m[[0, 740, 840]] == approx([1265, 365 + 366.9, 365], abs=0.1)
    assert norm(np.diff(true.ecef_m, axis=0))[[100, 880]] == approx([70, 0], abs=0.1)


def test_the_network_and_a_fault_at_one_of_its_receivers(tmp_path):
    keys = {"duration_s": 3, "network": "waas"}
    fault = injected("station_fault", start_s=0, receivers="ZDC-2", satellites=2, bias_m=9)
    sound = simulated(tmp_path, "sound", **keys)
    faulty = simulated(tmp_path, "faulty", faults=[fault], **keys)
    logs = sorted(path.name for path in sound.glob("*.ubx"))
    assert len(logs) == len({(sound / name).read_bytes() for name in logs}) == 114
    assert [n for n in logs if (sound / n).read_bytes() != (faulty / n).read_bytes()] == [
        "ZDC-2.ubx"
    ]
    alone = simulated(tmp_path, "one.ubx", "--receiver", "ZDC-2", **keys)
    assert alone.read_bytes() == (sound / "ZDC-2.ubx").read_bytes()
    truth = json.loads((faulty / "truth.json").read_text())
    assert truth["faults"][0]["changed"] == 3 * 3
    assert truth["receivers"][4] == {
        "name": "ZDC-2",
        "lat_deg": 39.102,
        "lon_deg": -77.543,
        "height_m": 100,
    }
    assert len(set(read(simulated(tmp_path, "all.jsonl", **keys)).epochs.receiver)) == 114


@pytest.mark.parametrize("place", [(48.1, 11.3, 600), (-33.9, 179.5, 10), (69.7, 18.9, 10)])
def test_a_local_coverage_serves_anywhere(tmp_path, place):
    antenna = dict(zip(("lat_deg", "lon_deg", "height_m"), place, strict=True))
    log = simulated(
        tmp_path, "log.ubx", antenna=antenna, duration_s=240, sbas={"coverage": "local"}
    )
    epochs = api.replay(log, position=place).epochs
    assert epochs["service"][-1].startswith("LPV")
    assert abs(epochs["up_m"][-1]) < 4


def test_orbits_from_a_real_navigation_file(tmp_path):
    orbits = str(shared("cases/sbas-l1/msas-2025/nav.rnx"))
    tokyo = {
        "lat_deg": 35.34,
        "lon_deg": 139.52,
        "height_m": 65,
    }  # the file has what was seen there
    keys = {"start": "2025-02-15 17:00:00", "duration_s": 1800, "sbas": {"coverage": "local"}}
    log = simulated(tmp_path, "log.ubx", orbits=orbits, antenna=tokyo, **keys)
    epochs = api.replay(log, position=list(tokyo.values())).epochs
    assert (epochs["service"][300:] == "LPV-200").all()
    assert np.abs(epochs["up_m"][300:]).max() < 4


@pytest.mark.parametrize("name", built_in_names())
def test_each_built_in_scenario_holds_together(name):
    assert len(next(Simulation(load_scenario(name)).blocks(2)).records.measurements)
    assert f"{name} " in hil("simulate", "--list").out
