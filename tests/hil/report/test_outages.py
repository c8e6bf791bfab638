"""The outages in a report, mostly of a real broadcast with a hole in its grid."""

from contextlib import closing

import pytest

import hil
from hil.config.settings import Settings
from hil.run.session import Session
from tests.hil.live.unattended.test_resumption import World, simulated
from tests.hil.report.pages import Page
from tests.reference import shared
from tools.browser import CHROMIUM, Chromium

PLOT = "document.querySelector('#levels-and-errors .plot')"
ROW = "[...document.querySelectorAll('#outages tr')].find((r) => r.innerText.includes('140° E'))"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, out = shared("cases/sbas-l1/rules-grid"), tmp_path_factory.mktemp("report")
    files = [folder / "messages.ems", folder / "nav.rnx"]
    hil.replay(files, position=[35.34, 139.52, 65], settings={"output.satellites": False}, out=out)
    return out / "report.html"


def test_an_outage_has_its_cause_and_the_grid_as_it_began(report):
    page = Page(report.read_text())
    assert "grid point 40° N, 140° E" in page.text["outages"]
    assert "stanford-diagrams" not in page.text
    figures = range(len(page.charts["outages"][0]["figures"]))
    grids = [page.traces("outages", each) for each in figures]
    grid = next(each for each in grids if "40°, 140°" in each["cause"]["text"])
    assert any(each.startswith("40°, 140°") for each in grid["not monitored"]["text"])
    at_the_end = page.traces("ionospheric-grid")["not monitored"]["text"]
    assert not any(each.startswith("40°, 140°") for each in at_the_end)


def test_a_change_of_service_at_an_epoch_that_a_false_leap_gave_twice(tmp_path):
    world = World(*simulated("nominal"))
    block = world.between(0, 200), world.start_ns + 199 * 10**9
    with Session(Settings(), [world.receiver], out=tmp_path) as session:
        session.pipeline.save_checkpoint()
        first = session.advance(*block)
        session.pipeline.rewind()
        session.advance(*block)
        assert session.finish()["counts"]["epochs"] == 400
    assert "service_change" in [event.kind for event in first.events]
    assert "outages" in Page((tmp_path / "report.html").read_text()).text


@pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")
def test_the_report_on_a_phone_and_on_wider_screens(report, tmp_path):
    with closing(Chromium(tmp_path, 390, 800)) as page:
        page.open(report.as_uri())
        page.wait_for("#levels-and-errors .plot", "VPL")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate(f"{ROW}.cells[4].clientWidth") > 250
        assert "Outages" not in page.text("nav")
        page.evaluate("document.querySelector('nav button').click()")
        assert "Outages" in page.text("nav")
        page.evaluate("document.querySelector('nav a').click()")

        whole = page.evaluate(f"{PLOT}.layout.xaxis.range")
        page.swipe("#levels-and-errors .plot", 60, -60)
        assert page.evaluate(f"{PLOT}.layout.xaxis.range") == whole

        for width in (1366, 1920):
            page.resize(width, 900)
            assert "Outages" in page.text("nav")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.evaluate(f"{ROW}.querySelector('a').click()")
        start, end = page.evaluate(f"{PLOT}.layout.xaxis.range")
        assert whole[0] < start < page.evaluate(f"{ROW}.cells[1].textContent") < end < whole[1]
        assert page.errors == []
