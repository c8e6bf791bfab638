"""The L5 service through the command line: a real broadcast, and the simulator's."""

import json
from collections import Counter

import numpy as np
import pytest
from pytest import approx

import hil as api
from tests.commandline import hil, table
from tests.hil.simulator import rig
from tests.hil.simulator.rig import injected
from tests.reference import shared

CASE = "cases/sbas-l5/southpan-2025-08-21"
DFMC = "--set", "user.service=dfmc"
SETTINGS = (
    *DFMC,
    *("--set", "sbas.mt0=as-mt2", "--set", "user.mode=pa", "--set", "user.airborne_noise=aad-b"),
)


def replayed(out, *names, options=SETTINGS):
    files = [shared(f"{CASE}/{name}") for name in (*names, "nav.rnx")]
    return hil("replay", *files, "--position", "-34.95,117.81,40", "--out", out, *options)


@pytest.fixture(scope="module")
def southpan(tmp_path_factory):
    """With the same GEO's L1 frames beside those of L5, which must not mix."""
    out = tmp_path_factory.mktemp("southpan")
    thinned = "--set", "output.satellites_interval_s=60"
    outcome = replayed(out, "messages.txt", "messages-l1.txt", options=(*SETTINGS, *thinned))
    assert outcome.code == 0, outcome.err
    return out


def numbers(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_levels_equal_the_references(southpan):
    theirs = table(shared(f"{CASE}/levels.csv"))
    ours = table(southpan / "epochs.csv")[: len(theirs)]
    for name in ("tow_s", "n_used", "hpl_m", "vpl_m"):
        assert numbers(ours, name) == approx(
            numbers(theirs, name), rel=1e-4 * ("_m" in name), nan_ok=True
        )


def test_each_term_of_each_variance_equals_the_references(southpan):
    theirs = table(shared(f"{CASE}/satellites.csv"))
    used = {
        (float(row["tow_s"]), row["sat"]): row
        for row in table(southpan / "satellites.csv")
        if row["used"] == "1"
    }
    ours = [used.pop((float(row["tow_s"]), row["sat"])) for row in theirs]
    assert not used
    names = {
        "iode": "iodn",
        "udrei": "dfrei",
        "sigma_udre_m": "sigma_dfre_m",
        "delta_udre": "delta_dfre",
    }
    names |= {"eps_ltc_m": "eps_corr_m", "sigma_flt_m": "sigma_dfc_m", "sigma_total_m": "sigma_m"}
    for name in (*names, "sigma_tropo_m", "sigma_air_m", "sigma_uire_m"):
        assert numbers(ours, name) == approx(numbers(theirs, names.get(name, name)), abs=3e-4)


def test_the_summary_and_the_report_show_the_papers_levels(southpan):
    summary, rows = (
        json.loads((southpan / "summary.json").read_text()),
        table(southpan / "epochs.csv"),
    )
    dual = summary["statistics"]["stations"]["user"]["dual"]
    assert (dual["solved"], dual["experimental"], dual["k_v_md"]) == (3518, False, 3.5)
    assert dual["spreads"]["vpl"]["max_m"] == approx(
        np.nanmax(numbers(rows, "dual_vpl_m")), abs=1e-4
    )
    assert Counter(row["dual_service"] for row in rows) == {"none": 82, "LPV-200": 3518}
    assert summary["statistics"]["message_rates"]["122"]["by_type"]["32"] == 2613
    page = (southpan / "report.html").read_text()
    assert "K_v,md = 3.5" in page and "DFREI by satellite" in page
    assert "EXPERIMENTAL" not in page and "Ionospheric grid" not in page


def test_a_wrong_service_or_a_test_broadcast_is_explained(tmp_path):
    on_l1 = replayed(tmp_path, "messages.txt", options=()).err
    assert "user.service=dfmc" in on_l1 and "passed over: navigation records of Galileo" in on_l1
    assert "No SBAS L5 frames" in replayed(tmp_path, "messages-l1.txt").err
    stopped = replayed(
        tmp_path, "messages-bdsbas.txt", options=(*DFMC, "--set", "output.report=false")
    )
    assert "sbas.mt0=as-mt2" in stopped.err + stopped.out
    assert {row["n_used"] for row in table(tmp_path / "epochs.csv")} == {"0"}


#: Our names for the reference's, where they differ by more than the spelling of "per second".
OUR_NAMES = {
    **{"mt": "type", "e": "eccentricity", "omega_rad": "perigee_rad", "idot_radps": "i_dot_rad_s"},
    **{"ta_s": "t_a_s", "te_s": "t_e_s", "broadcast": "sending", "wn_rollover": "week_rollovers"},
    **{"ivalid_32_s": "i_valid_mt32_s", "ivalid_39_40_s": "i_valid_mt39_40_s", "cer_m": "c_er_m"},
    **{"ccovariance": "c_covariance", "icorr_s": "i_corr_s", "ccorr_m": "c_corr_m"},
    "rcorr_mps": "r_corr_m_s",
}


def flattened(line):
    found = line | (line["satellites"][0] if line["type"] == 32 else {})
    if "diagonal" in found:
        names = [f"e{each}" for each in (11, 22, 33, 44, 12, 13, 14, 23, 24, 34)]
        found |= dict(zip(names, found["diagonal"] + found["off_diagonal"], strict=True))
    if line["type"] == 31:
        found["slots"] = [each["slot"] for each in line["satellites"]]
    for name in line.get("systems", {}).get("GPS", ()):
        found[name] = [each[name] for each in line["systems"].values()]
    return found


def assert_same_fields(ours, theirs):
    for mine, almanac in zip(ours.get("satellites", ()), theirs.pop("almanacs", ()), strict=False):
        assert_same_fields(mine, almanac)
    for name, value in theirs.items():
        own = OUR_NAMES.get(name, name.replace("_mps", "_m_s").replace("_radps", "_rad_s"))
        assert ours[own] == (value if name == "sat" else approx(value, rel=1e-12)), name


def test_decoded_fields_equal_the_references(tmp_path):
    listed = map(json.loads, shared(f"{CASE}/decoded.jsonl").read_text().splitlines())
    theirs = {(each.pop("tow_s"), each.pop("prn")): each for each in listed}
    frames = "".join(shared(f"{CASE}/messages{n}.txt").read_text() for n in ("", "-bdsbas"))
    wanted = [each for each in frames.splitlines() if tuple(map(int, each.split()[1:3])) in theirs]
    (tmp_path / "frames").write_text("\n".join(wanted))
    ours = [json.loads(text) for text in hil("decode", tmp_path / "frames").out.splitlines()]
    assert len(ours) == len(theirs) == 448
    for line in ours:  # its time is that of the first bit
        assert_same_fields(flattened(line), theirs[line["tow_s"] + 1, line["geo"]])


def test_decode_finds_a_carried_type_and_a_satellite():
    listed = hil("decode", shared(f"{CASE}/messages.txt"), "--type", "35", "--sat", "G03").out
    lines = [json.loads(text) for text in listed.splitlines()]
    assert [(line["type"], line["carries"]) for line in lines] == [(0, 35)] * 6
    assert lines[0]["satellites"] == [{"index": 3, "sat": "G03", "dfrei": 5, "sigma_dfre_m": 1}]


def flight(*faults, name="log.sbf", l5=True, **settings):
    settings = {"user.service": "dfmc", "user.mode": "pa"} | settings
    return rig.Flight(*faults, name=name, settings=settings, sbas={"l5": l5}, signals=["L1", "L5"])


@pytest.mark.parametrize(
    ("name", "l5"),
    [("log.sbf", True), ("log.gps", {"edition": "ed259", "under_test": True}), ("log.jsonl", True)],
)
def test_the_simulators_corrections_mend_its_ranges(name, l5):
    flown = flight(name=name, l5=l5, **{"sbas.mt0": "as-mt2"})
    settled = flown.second >= 150
    assert set(flown.epochs["dual_service"][settled]) == {"LPV-200"}
    for column in ("up_m", "dual_up_m", "dual_opt_up_m"):
        assert np.abs(flown.epochs[column][settled]).max() < 1.5
    assert flown.run.summary["verdict"]["status"] == "pass"
    assert flown.run.summary["test_mode"] == (l5 is not True)


@pytest.mark.parametrize(
    ("fault", "reason", "first_s"),
    [
        (injected("dfrei", satellites="G24", dfrei=15), "dfrei_15_do_not_use", 203),
        (injected("dfrei", satellites="G24", dfrei=15, alert="mt34"), "dfrei_15_do_not_use", 203),
        (injected("l5_mt0"), "mt0_alarm", 203),
        (injected("l5_messages_lost", duration_s=4), "messages_lost", 206),
        (injected("l5_withheld", types=[32, 35]), "dfrei_timed_out", 211),
        (injected("l5_iod_mismatch", iod="iodn", satellites="G24"), "no_ephemeris_for_iodn", 220),
    ],
)
def test_the_simulators_faults_reach_the_user(fault, reason, first_s):
    flown = flight(fault | {"start_s": 201})
    assert flown.when(flown.of("G24", "reason") == reason)[0] == first_s


@pytest.mark.parametrize("name", ["log.sbf", "log.gps", "rinex"])
def test_galileo_and_a_ranging_geo_are_simulated(name, tmp_path):
    sbas = {"l5": {"galileo": True, "geo_ranging": {"i_rad": 0.1, "agf0_m": 2e5}}}
    options = ("--format", "rinex") if name == "rinex" else ()
    path = rig.simulated(tmp_path, name, *options, duration_s=240, signals=["L1", "L5"], sbas=sbas)
    files = [*path.glob("*.obs"), path / "gps.nav", path / "sbas-l5.txt"] if options else [path]
    sats = api.replay(files, position=rig.HOME, settings={"user.service": "dfmc"}).satellites
    used = (sats["tow_s"] == rig.START_TOW_S + 239) & (sats["used"] == 1)
    names, residual_m = sats["sat"][used], sats["prefit_residual_m"][used]
    of_galileo = np.char.startswith(names.astype(str), "E")
    assert "S31" in names and of_galileo.sum() >= 5
    assert np.ptp(residual_m[of_galileo]) < 2.5 and np.ptp(residual_m[~of_galileo]) < 2.5


def test_a_raise_lasts_as_long_as_its_fault():
    flown = flight(injected("dfrei_raised", satellites="G24", start_s=201, duration_s=60))
    dfrei = flown.of("G24", "udrei")
    assert flown.when(dfrei == dfrei[200] + 1) == [*range(203, 266)]


def test_the_simulator_refuses_what_would_be_left_out(tmp_path):
    for keys, words in (
        ({"sbas": {"l5": True}}, "ubx holds no L5 frames"),
        ({"sbas": {"l5": {"geo_ranging": {"cuc_rad": 1}}}}, "cuc_rad: a value does not fit"),
        ({"sbas": {"l5": {"geo_ranging": {"a_m": 6e6}}}}, "within the Earth"),
        ({"sbas": {"l5": {"idle_slots": [*range(38, 120)]}}}, "can have 92"),
        ({"faults": [injected("l5_mt0", start_s=5)]}, "sbas: {l5: true}"),
    ):
        outcome = hil("simulate", rig.written(tmp_path, **keys), "--to", tmp_path / "log.ubx")
        assert outcome.code == 2 and words in outcome.err
