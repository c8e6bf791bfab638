from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.config.documents import Document
from hil.config.setup import Setup
from hil.config.station import RunRequest, is_station_file, make_plan, plan_of
from hil.errors import HilError
from hil.live.request import draft_station
from tests.hil.live.rig import log_pieces, playing

STATION = """\
version: 1
stations:
  - name: roof
    position: [35.5, 139.5, 60]
    receivers:
      - url: /dev/ttyUSB7
        baud: 38400
        profile: ublox-f9
        configure: true
      - url: tcp://127.0.0.1:28784
        name: spare
        position: {lat_deg: 35.6, lon_deg: 139.5, height_m: 61}
  - name: 34
    position: 36, 140, 5
sbas_sources:
  - zmq+tcp://127.0.0.1:5556
geo: S37
user:
  mode: pa
live:
  deadline_s: 2
"""


def plan(tmp_path, text=STATION, **options):
    (tmp_path / "station.yaml").write_text(text)
    return plan_of(RunRequest(str(tmp_path / "station.yaml"), **options))


def test_a_whole_file(tmp_path):
    made = plan(tmp_path, pairs=["sbas.mt0=as-mt2"])
    setup = made.setup
    assert tuple(each[:3] for each in setup.receivers) == (
        ("roof/1", (35.5, 139.5, 60), False),
        ("roof/spare", (35.6, 139.5, 61), False),
        ("34", (36, 140, 5), True),
    )
    assert [each.receiver for each in setup.sources] == [0, 1, None]
    assert [(c.address.baud, c.configure) for c in made.connections][:2] == [
        (38400, True),
        (None, False),
    ]
    assert (setup.geo, setup.settings.user.mode, setup.settings.sbas.mt0) == (137, "pa", "as-mt2")
    assert Setup.model_validate_json(setup.model_dump_json(exclude_none=True)) == setup


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "line 1: version"),
        ("receivers:", "recievers:", r"line 5: .*Did you mean `stations\[0\].receivers`"),
        ("baud:", "buad:", r"line 7: .*Did you mean .*baud`"),
        ("mode: pa", "mdoe: pa", "line 19: .*`user.mode`"),
        ("[35.5, 139.5, 60]", "[139.5, 35.5, 60]", "line 4: .*Latitude comes first"),
        ("[35.5, 139.5, 60]", "35.5", "line 4: .*LAT,LON,HEIGHT"),
        ("ublox-f9", "ublox-f9p", "line 8: .*Did you mean `ublox-f9`"),
        ("- url: tcp:", "- url: tpc:", "line 10: .*Did you mean 'tcp'"),
        ("name: spare", "baud: 9600", "line 11: .*not a serial port"),
        ("name: spare", "name: 1", "line 10: .*used twice"),
        ("zmq+tcp://127.0.0.1:5556", "/dev/ttyUSB7", "line 16: .*listed twice"),
        ("    position: 36, 140, 5\n", "", "line 13: .*needs a position"),
        ("    receivers:\n", "    receivers:\n      - a\n      - b\n", "line 5: .*at most 3"),
        ("geo: S37", "geo: !!python/object/apply:os.getcwd []", "line 17"),
    ],
)
def test_errors_give_the_line_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(HilError, match=message):
        plan(tmp_path, STATION.replace(old, new, 1))


def test_a_users_own_profile_lies_beside_the_station_file(tmp_path):
    own = "version: 1\ntitle: mine\nprotocol: ubx\ncommands:\n- purpose: rate\n"
    (tmp_path / "mine.yaml").write_text(own + "  keys: {0x30210001: 200}\n")
    text = STATION.replace("ublox-f9", "mine.yaml")
    assert plan(tmp_path, text).setup.sources[0].profile.commands[0].keys == {0x30210001: 200}
    (tmp_path / "mine.yaml").write_text(own + "  line: SAVECONFIG\n")
    with pytest.raises(HilError, match=r"mine\.yaml, line 6: .*for good"):
        plan(tmp_path, text)


def test_a_station_file_is_told_from_a_log_by_its_content(tmp_path):
    (tmp_path / "lab.txt").write_text(STATION, encoding="utf-16")
    (tmp_path / "log.txt").write_text("133 19 12 08 18 00 00 2 53\n")
    assert is_station_file(str(tmp_path / "lab.txt"))
    assert not is_station_file(str(tmp_path / "log.txt"))


def test_the_drafted_file_loads_and_names_what_was_found(tmp_path):
    with playing("pty", log_pieces("septentrio_egnos_2025.sbf")) as url:
        text = draft_station(plan_of(RunRequest(url)), print, None)
    made = plan(tmp_path, text.replace("# position", "position"))
    assert made.connections[0].address.path == url
    assert made.setup.sources[0].profile.protocol == "sbf"
    assert made.setup.receivers[0].position[:2] == pytest.approx((50.85, 4.73), abs=0.05)  # Leuven


@given(st.integers(0, len(STATION)), st.integers(0, 30), st.text("[]{}:,-&*!? \n01a.", max_size=5))
def test_a_damaged_file_is_read_or_refused(place, removed, inserted):
    text = STATION[:place] + inserted + STATION[place + removed :]
    with suppress(HilError):
        made = make_plan(Document.parse(text.encode(), "station.yaml"))
        assert len(made.connections) == len(made.setup.sources)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("stations: [{name: a, receivers: [{port: x}]}]", "stations[0].receivers[0].url"),
        ("stations: [{name: a, receivers: x}]\noutputs: {publish: y}", "live.publish"),
    ],
)
def test_a_guessed_key_is_answered_with_the_one_meant(text, meant):
    with pytest.raises(HilError) as caught:
        make_plan(Document.parse(text.encode(), "f"))
    assert f"Did you mean `{meant}`?" in str(caught.value)
