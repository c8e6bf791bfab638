from pathlib import Path

from rich.console import Console

from hil.live.status import awaited
from hil.live.terminal import draw, event_line, station_line
from monitor.reasons import Reason
from monitor.user.protection_levels import Service
from tests.hil.live.rig import log_pieces, playing, running, wait_for


def test_both_views_show_the_levels_and_what_is_awaited(tmp_path):
    pieces = log_pieces("ublox_m8t_waas_2019.ubx")[:-40]
    with playing("pty", pieces) as url, running(url, tmp_path, station="[red]roof") as run:
        run.receive(sum(len(data) for _, data in pieces))
        status = wait_for(lambda: run.status["stations"][0]["epoch"] and run.status)
    epoch = status["stations"][0]["epoch"]
    assert f"service NPA, HPL {epoch['hpl_m']:.2f} m" in station_line(status["stations"][0])
    console = Console(width=80, height=24)
    with console.capture() as capture:
        console.print(draw(status, Path("run"), console))
    screen = capture.get()
    assert len(screen.splitlines()) < 24
    for text in ("[red]roof", f"{epoch['vpl_m']:.2f}", "Waiting: the VPL is above", "GEO 138"):
        assert text in screen
    assert all(each["sat"] in screen for each in epoch["satellites"])


def test_an_alert_limit_is_named_by_the_service_that_is_missed():
    assert awaited(Service.LPV, Reason.VPL_ABOVE_LIMIT, ()) == [
        "the VPL is above the alert limit of LPV-200"
    ]


def test_the_terminal_names_a_monitor_as_the_pages_do():
    event = {"gps_week": 2353, "tow_s": 581531.0, "kind": "raim_trip", "detail": "statistic 9"}
    line = event_line(event | {"station": "roof", "sat": "G05"})
    assert line.startswith("2025-02-15 17:32:11")
    assert line.endswith(" Residual test trips (roof G05): statistic 9")
