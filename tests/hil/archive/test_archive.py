"""An archive as an analyst meets it, held against the unbroken replay of the same files."""

import gzip
import json
import shutil

import numpy as np
import pytest

import hil as api
from drivers.files import InputFile
from drivers.formats.sbas_text import EmsEncoder
from firmware_specs.sbas.frame import l1_message_type
from hil.archive import days as window
from hil.archive import report as archive_folder
from hil.archive.survey import file_stems
from monitor.gnss.gpstime import SECOND_NS, from_calendar
from monitor.gnss.records import Records
from tests.commandline import hil, table
from tests.hil.report.pages import Page

PLACE = "35.393,-97.601,370"
MIDNIGHT_NS = from_calendar(2025, 3, 2)
LIGHT = "--set", "output.report=false", "--set", "output.satellites=false"


def simulate(folder, to, start, duration_s, *options, **keys):
    scenario = {"version": 1, "start": start, "duration_s": duration_s, "signals": ["L1"], **keys}
    if "network" not in keys:
        scenario["antenna"] = {"lat_deg": 35.393, "lon_deg": -97.601, "height_m": 370}
    (folder / "scenario.yaml").write_text(json.dumps(scenario))
    outcome = hil("simulate", folder / "scenario.yaml", "--to", f"{folder}/{to}", *options)
    assert outcome.code == 0, outcome.err
    for truth in folder.rglob("*truth.*"):
        truth.unlink()
    return folder / to


def replay(out, *arguments):
    outcome = hil("replay", *arguments, "--out", out)
    assert outcome.code == 0, outcome.err
    return json.loads((out / "summary.json").read_text()), outcome.err


def archive(out, *arguments):
    return replay(out, "--archive", "--workers", 1, *arguments)


def same_text(one, other, name):
    return (one / name).read_text().splitlines() == (other / name).read_text().splitlines()


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Six minutes on either side of a midnight that also ends a GPS week, with two GEOs."""
    folder = tmp_path_factory.mktemp("night")
    options = "2025-03-01 23:54:00", 720, "--format", "rinex"
    return simulate(folder, "data/", *options, sbas={"geos": [131, 133]})


def with_frames(night, to, keep):
    """A copy that has only some of the frames, in a file for each day."""
    shutil.copytree(night, to, ignore=shutil.ignore_patterns("sbas.ems"))
    frames = Records.join(InputFile(night / "sbas.ems")).sbas_frames
    frames = keep(frames, (frames.time_ns - MIDNIGHT_NS) // SECOND_NS)
    for name, own in (
        ("a.ems", frames.time_ns < MIDNIGHT_NS),
        ("b.ems", frames.time_ns >= MIDNIGHT_NS),
    ):
        if own.any():
            (to / name).write_bytes(EmsEncoder().encode(Records(sbas_frames=frames[own])))
    return to


def test_days_equal_the_unbroken_replay_but_for_the_age_of_the_filters(tmp_path):
    data = simulate(tmp_path, "data/", "2025-03-01 21:50:00", 8100, "--format", "rinex")
    options = "--position", PLACE, *LIGHT[:2], "--set", "output.satellites_interval_s=60"
    whole, _ = replay(tmp_path / "whole", *data.iterdir(), *options)
    summary, _ = archive(tmp_path / "days", data, *options)

    assert [(row["date"], row["epochs"], row["seam"]) for row in summary["days"]] == [
        ("2025-03-01", 7800, "first"),
        ("2025-03-02", 300, "same"),
    ]
    assert same_text(tmp_path / "whole", tmp_path / "days", "epochs.csv")
    assert same_text(tmp_path / "whole", tmp_path / "days", "events.jsonl")
    by_day = sorted(tmp_path.glob("days/days/user/*/satellites.csv"))
    rows = [row for path in by_day for row in table(path)]
    pairs = zip(table(tmp_path / "whole/satellites.csv"), rows, strict=True)
    assert {key for one, other in pairs for key in one if one[key] != other[key]} == {"smoothing_s"}

    ours, theirs = (each["statistics"]["stations"]["user"] for each in (summary, whole))
    for key in ("epochs", "solved", "first", "last", "levels", "accuracy", "reasons"):
        assert ours[key] == theirs[key]
    for name, service in ours["services"].items():
        assert service.items() <= theirs["services"][name].items()
    assert summary["verdict"]["status"] == whole["verdict"]["status"] == "pass"


def test_a_lead_in_that_is_too_short_is_noticed(night, tmp_path, monkeypatch):
    monkeypatch.setattr(window, "LEAD_IN_NS", 200 * SECOND_NS)
    summary, said = archive(tmp_path, night, "--position", PLACE, "--geo", 131, *LIGHT)
    assert summary["days"][1]["seam"] == "different" and "may differ from an unbroken" in said


def test_a_day_that_begins_on_another_geo_is_named(night, tmp_path, monkeypatch):
    monkeypatch.setattr(window, "LEAD_IN_NS", 200 * SECOND_NS)
    data = with_frames(night, tmp_path / "data", lambda f, s: f[(f.geo == 133) | (s > -250)])
    summary, said = archive(tmp_path / "out", data, *LIGHT)
    assert [list(row["geos"]) for row in summary["days"]] == [["133"], ["131"]]
    assert "user 2025-03-02: the day began on another GEO" in said


def test_a_geo_that_sent_mt28_before_the_lead_in_is_not_taken_for_one_without(
    night, tmp_path, monkeypatch
):
    def keep(frames, second):
        return frames[(l1_message_type(frames.bits) != 28) | (second < -300)]

    monkeypatch.setattr(window, "LEAD_IN_NS", 200 * SECOND_NS)
    data = with_frames(night, tmp_path / "data", keep)
    (data / "user.obs").unlink()
    options = "--position", PLACE, "--geo", 131, *LIGHT
    replay(tmp_path / "whole", *data.iterdir(), *options)
    archive(tmp_path / "days", data, *options)
    whole, days = (table(tmp_path / each / "epochs.csv") for each in ("whole", "days"))
    assert days[-200:] == whole[-200:] and whole[-1]["mode"] != "pa"


def test_a_day_without_messages_has_its_rows_and_does_not_pass(night, tmp_path):
    data = with_frames(night, tmp_path / "data", lambda frames, second: frames[second < -5])
    whole, _ = replay(tmp_path / "whole", *data.iterdir(), "--position", PLACE, *LIGHT)
    summary, said = archive(tmp_path / "days", data, "--position", PLACE, *LIGHT)
    assert same_text(tmp_path / "whole", tmp_path / "days", "epochs.csv")
    assert summary["verdict"]["status"] == "inconclusive" and "2025-03-02: No SBAS frames" in said
    ours, theirs = (each["statistics"]["stations"]["user"]["services"] for each in (summary, whole))
    assert ours["LPV"]["breaks"] == theirs["LPV"]["breaks"] == 1  # at midnight exactly


def test_stations_are_told_by_content_and_their_names_stay_text(night, tmp_path):
    names = ["../x", "<script>", "=1+1"]
    data = tmp_path / "data"
    shutil.copytree(night, data / "deep/er", ignore=shutil.ignore_patterns("*.obs"))
    for number, name in enumerate(names):
        text = (night / "user.obs").read_text().replace(f"{'user':60}", f"{name:60}")
        text = text.partition("> 2025 03 02")[0] if number else text
        (data / f"{number}.dat").write_bytes(gzip.compress(text.encode(), 1))
    (data / "notes.txt").write_text("Remember the cable.")
    listed = [{"name": name, "position": PLACE} for name in names]
    (tmp_path / "places.yaml").write_text(json.dumps({"stations": listed}))

    out = tmp_path / "deep/out"
    summary, said = archive(out, data, "--positions", tmp_path / "places.yaml", *LIGHT[2:])
    stations = summary["statistics"]["stations"]
    assert {name: each["epochs"] for name, each in stations.items()} == dict(
        zip(names, (720, 360, 360), strict=True)
    )
    assert "=1+1: no data for 2025-03-02" in said and "notes.txt: no known format" in said
    assert "2 more without data" in summary["verdict"]["text"]
    assert [each.name for each in out.parent.iterdir()] == ["out"]
    assert all((out / row["folder"]).parent.parent == out / "days" for row in summary["days"])
    assert {row["station"] for row in table(out / "epochs.csv")} == {"../x", "<script>", "'=1+1"}
    page = (out / "report.html").read_text().partition("</main>")[0]
    assert "&lt;script&gt;" in page and "<script>" not in page
    assert all(f'href="{row["folder"]}/report.html"' in page for row in summary["days"])

    refused = hil(
        "replay", "--archive", "--workers", 1, data, "--position", PLACE, "--out", out / "x"
    )
    assert refused.code == 2 and "the files are of 3 stations" in refused.err


def test_logs_go_by_their_folder_or_else_by_their_name(tmp_path):
    network = {"stations": ["ZLA", "ZDC"], "receivers": 1}
    logs = simulate(tmp_path, "logs/", "2025-03-01 12:00:00", 90, network=network)
    places = {"ZLA-1": "flat/2025/060/la_20250301.ubx", "ZDC-1": "flat/2025/060/dc_20250301.ubx"}
    places = [*places.items(), ("ZLA-1", "tree/roof/day1/log"), ("ZDC-1", "tree/mast/day1/log")]
    for name, place in places:
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(logs / f"{name}.ubx", tmp_path / place)
    for layout, names in ("flat", ["dc", "la"]), ("tree", ["mast", "roof"]):
        summary, _ = archive(tmp_path / f"of-{layout}", tmp_path / layout, *LIGHT)
        assert [(row["station"], row["epochs"]) for row in summary["days"]] == [
            (n, 90) for n in names
        ]

    summary, said = archive(tmp_path / "mixed", logs, "--station", "one", *LIGHT)
    assert "they are of two receivers" in said and summary["verdict"]["status"] == "inconclusive"

    listed = [
        {"name": "west", "receivers": "logs/ZLA*"},
        {"name": "east", "receivers": "logs/ZDC*"},
    ]
    own = {"alert_limits": {"mine": {"hal_m": 40}}}
    (tmp_path / "station.yaml").write_text(json.dumps({"stations": listed, "output": own}))
    summary, _ = archive(tmp_path / "listed", tmp_path / "station.yaml", *LIGHT)
    assert [row["station"] for row in summary["days"]] == ["west", "east"]
    assert "mine" in summary["days"][0]["operations"]

    live = hil("run", tmp_path / "station.yaml", "--out", tmp_path / "live")
    assert live.code == 2 and "line 1: output.alert_limits: a live run has no use" in live.err


def test_a_resumed_archive_redoes_only_a_day_whose_folder_has_changed(night, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    out, options = tmp_path / "out", (night, "--position", PLACE, *LIGHT)
    with monkeypatch.context() as patched:
        patched.setattr(archive_folder, "write_whole", interrupt)
        assert hil("replay", "--archive", "--workers", 1, *options, "--out", out).code
    first, second = sorted(out.glob("days/user/*/epochs.csv"))
    stamp_ns, text = first.stat().st_mtime_ns, second.read_text()
    second.write_text(text[:1000])

    _, said = archive(out, *options)
    assert "Resuming" in said and not (out / "unfinished").exists()
    assert first.stat().st_mtime_ns == stamp_ns and second.read_text() == text

    assert "add --overwrite" in hil("replay", "--archive", *options, "--out", out).err
    archive(out, *options, "--station", "other", "--overwrite")
    assert [each.name for each in (out / "days").iterdir()] == ["other"]


def test_what_cannot_give_a_level_is_refused(night, tmp_path):
    def refusal(*arguments):
        outcome = hil("replay", "--archive", "--workers", 1, *arguments, "--out", tmp_path / "out")
        assert outcome.code == 2 and not (tmp_path / "out/summary.json").exists()
        return outcome.err

    (tmp_path / "empty").mkdir()
    (tmp_path / "junk").write_text("junk")
    assert "No files in" in refusal(tmp_path / "empty")
    assert "no such file or folder" in refusal(tmp_path / "absent")
    assert "junk: no known format" in refusal(night, tmp_path / "junk")
    assert "No SBAS frames" in refusal(night / "gps.nav")
    assert "No measurements" in refusal(night / "sbas.ems", night / "gps.nav")


def test_days_without_frames_get_stand_alone_levels_and_no_pass(night, tmp_path):
    files = night / "user.obs", night / "gps.nav"
    light = "--workers", 1, "--set", "output.report=false", "--position", "header"
    outcome = hil("replay", "--archive", *files, *light, "--out", tmp_path)
    assert outcome.code == 0 and "No SBAS frames" in outcome.err
    run = api.load(tmp_path, satellites=False)
    assert run.summary["verdict"]["status"] == "inconclusive"
    assert np.isnan(run.epochs["hpl_m"]).all() and np.isfinite(run.epochs["hpl_fd_m"]).any()


def test_a_station_that_fails_in_the_second_archive_fails_the_comparison(night, tmp_path):
    places = {"sound": PLACE, "off": "35.394,-97.601,370"}
    for name, place in places.items():
        archive(tmp_path / name, night, "--position", place, "--station", "roof", *LIGHT)
    worse = hil("compare", tmp_path / "sound", tmp_path / "off")
    assert worse.code == 1 and ["verdict", "pass", "fail"] in map(str.split, worse.out.splitlines())
    assert hil("compare", tmp_path / "off", tmp_path / "sound").code == 0


def test_file_names_are_harmless_and_never_collide():
    names = [
        "ZLA-1",
        "Zürich",
        "a/b",
        "a_b",
        "a b",
        "..",
        "",
        "Roof",
        "roof",
        "NUL",
        "-rf",
        "x" * 300,
    ]
    stems = file_stems(names)
    assert stems[:2] == names[:2] and len({each.casefold() for each in stems}) == len(names)
    assert all(each[0].isalnum() and len(each) < 60 and not {*each} & {*"/\\. "} for each in stems)


def test_a_period_report_joins_an_outage_across_midnight_and_takes_own_limits(night, tmp_path):
    data = with_frames(night, tmp_path / "data", lambda f, s: f[(s < -20) | (s > 25)])
    options = "--position", PLACE, "--geo", 131, "--set", "user.exclude=G05", *LIGHT[2:]
    whole, _ = replay(tmp_path / "whole", *data.iterdir(), *options, *LIGHT[:2])
    rows = table(tmp_path / "whole/epochs.csv")
    vpls_m = sorted(float(row["vpl_m"]) for row in rows if row["vpl_m"])
    val_m = vpls_m[len(vpls_m) // 2] + 5e-5
    own = [f"--set=output.alert_limits.mine.{pair}" for pair in ("hal_m=40", f"val_m={val_m}")]
    summary, _ = archive(tmp_path / "days", data, *options, *own)

    ours = summary["statistics"]["stations"]["user"]["operations"]
    theirs = whole["statistics"]["stations"]["user"]["services"]
    for name, service in (theirs | {"APV-I": theirs["LPV"]}).items():
        assert ours[name] == {key: service[key] for key in ours[name]}
    assert ours["mine"]["available_epochs"] == sum(each <= val_m for each in vpls_m) > 0
    lateral = [row for row in rows if row["mode"] == "pa" and float(row["hpl_m"]) <= 40]
    assert ours["LP"]["available_epochs"] == len(lateral) > ours["mine"]["available_epochs"]
    by_day = [row["operations"]["mine"]["available_epochs"] for row in summary["days"]]
    assert sum(by_day) == ours["mine"]["available_epochs"]

    outage = ours["NPA"]["outages"][-1]
    assert outage["start"].startswith("2025-03-01 23:59") and outage["duration_s"] > 40
    page = Page((tmp_path / "days/report.html").read_text())
    assert outage["cause"][1:] in page.text["outages"] and "G05" in page.text["verdict"]
    assert page.traces("stanford-diagrams")[1]["customdata"].sum() == len(vpls_m)
