import re

import numpy as np

from hil.config.settings import Settings, load_settings
from hil.output.statistics import Statistics
from hil.output.verdict import FAIL, Conclusion, run_verdict
from hil.report.collector import EVENTS_OF_A_KIND, Collector
from hil.report.figures import Map
from hil.report.run import run_report, verdict_banner
from hil.run.session import Session
from monitor.gnss.records import Position, Receiver
from monitor.results import EpochResults, Event
from tests.hil.report.pages import Page
from tests.monitor.statistics.made import START_NS, epochs, monitored

HERE = Position(35, 139, 60)


def report(rows, names=("user",), events=(), **more):
    receivers = [Receiver(name, HERE) for name in names]
    statistics, collector = Statistics(Settings(), receivers), Collector(Settings(), receivers)
    for sink in (statistics, collector):
        sink.add(monitored(rows, events))
    summary = statistics.summary() | more
    return run_report(summary, collector)


def test_a_run_with_no_data_has_a_report_that_is_no_pass(tmp_path):
    with Session(Settings(), [Receiver("user")], out=tmp_path) as session:
        session.finish([{"name": "tcp://127.0.0.1:2000"}])
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert next(iter(page.text)) == "verdict"
    assert "INCONCLUSIVE" in page.text["verdict"]
    assert "No SBAS frame" in page.text["what-this-run-cannot-show"]
    assert page.text.keys().isdisjoint(["message-rates", "stanford-diagrams", "ionospheric-grid"])
    assert "Nothing here is certified" in page.text["what-this-run-cannot-show"]


def test_the_report_can_be_switched_off(tmp_path):
    settings = load_settings(pairs=["output.report=false"])
    with Session(settings, [Receiver("user")], out=tmp_path) as session:
        assert session.finish([])["verdict"]["status"] == "inconclusive"
    assert not (tmp_path / "report.html").exists()


def test_one_bad_second_in_a_day_survives_thinning():
    vpl_m, error_m = np.full(86_400, 20.0), np.ones(86_400)
    vpl_m[[1000, 50_000]], error_m[70_000] = (np.nan, 333), -250
    markup = report(epochs(vpl_m, error_m=error_m))
    page = Page(markup)
    traces = page.traces("levels-and-errors")
    assert len(traces["VPL"]["y"]) <= 2048 and len(markup) < 7e6
    assert (traces["VPL"]["y"].max(), traces["VPE"]["y"].max()) == (333, 250)
    assert traces["up"]["y"].min() == -250
    assert np.bincount(traces["service"]["y"].astype(int))[:2].tolist() == [1, 1]
    vertical = page.traces("stanford-diagrams")[1]["customdata"]
    assert vertical.sum() == 86_399 and vertical[25, -1] == vertical[-1, 1] == 1


def test_curves_break_at_a_gap_in_the_recording_and_not_between_slow_epochs():
    page = Page(report(epochs([20] * 6, time_s=[0, 30, 60, 600, 900, 930])))
    trace = page.traces("levels-and-errors")["VPL"]
    np.testing.assert_array_equal(trace["y"], [20, 20, 20, np.nan, 20, np.nan, 20, 20])
    assert trace["marker"]["size"].nonzero()[0].tolist() == [4]
    assert trace["x"][0] == "2025-02-15T17:00:00"


def test_text_from_inputs_stays_text_and_nothing_is_fetched():
    name = "</script><img src=x>&amp; Zürich"
    rows = EpochResults.join(epochs([20], error_m=1, receiver=each) for each in (0, 1))
    markup = report(
        rows,
        [name, "other"],
        [Event(START_NS, name, 0, 0, name)],
        inputs=[{"name": name + "\udcff"}],
        warnings=[name],
    )
    page = Page(markup.encode().decode())
    for section in ("verdict", "stations", "events", "inputs-and-settings"):
        assert name in page.text[section]
    assert not [tag for tag, given in page.tags if tag == "img" or "src" in given]
    assert {given["href"][0] for _, given in page.tags if "href" in given} == {"#", "d"}


def test_a_network_has_a_row_for_each_station_and_plots_for_the_worst():
    names = [f"site{number:03}" for number in range(114)]
    rows = EpochResults.join(
        epochs([20] * 10, error_m=30 if index == 77 else 1, receiver=index) for index in range(114)
    )
    page = Page(report(rows[np.argsort(rows.time_ns, kind="stable")], names))
    assert all(name in page.text["stations"] for name in names)
    assert len(page.charts["levels-and-errors"][0]["figures"]) == 4
    assert page.traces("levels-and-errors")["VPE"]["y"].max() == 30


def test_capped_lists_say_so_and_common_events_crowd_out_no_rare_one():
    events = [Event(START_NS + n, "service_change") for n in range(500)]
    page = Page(
        report(epochs([20, 40] * 200), events=[*events, Event(START_NS + 999, "mt0_alarm", 137)])
    )
    assert page.text["events"].count("Service change") == EVENTS_OF_A_KIND + 1
    assert "S37" in page.text["events"] and "events.jsonl has all" in page.text["events"]
    assert "only the 50 longest of 200" in page.text["outages"]


def test_the_coast_is_where_it_belongs_and_no_line_crosses_the_map():
    coast = Map(170).coast()
    assert np.nanmax(np.abs(np.diff(coast["x"]))) < 30
    for lat_deg, x in ((-34.8, 20.0), (35.7, 140.8), (21.3, 360 - 157.8)):  # Agulhas, Chōshi, Oahu
        assert np.nanmin(np.hypot(coast["x"] - x, coast["y"] - lat_deg)) < 0.7


def test_the_banner_gives_each_finding_a_line_whatever_its_words():
    findings = [Conclusion(FAIL, "G05 tripped (a; the b)"), Conclusion(FAIL, "2 subsets misled")]
    verdict = run_verdict(
        {"roof [a]": Conclusion.of(FAIL, ["one", "two"]), "b": findings[0]}, findings
    )
    summary = {"verdict": {"status": FAIL, "findings": verdict.findings}, "test_mode": False}
    assert re.findall("<li>(.*?)</li>", next(verdict_banner(summary))) == [
        "2 subsets misled.",
        "G05 tripped (a; the b).",
        "2 stations: 2 fail.",
        "At roof [a], one.",
        "At roof [a], two.",
        "Also fail: b.",
    ]
