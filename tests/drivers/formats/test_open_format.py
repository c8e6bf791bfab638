import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq

from drivers.decoder import LOST_ON_LINK, InputError
from drivers.detect import AutoDecoder
from drivers.formats.json_objects import MAX_MESSAGE_BYTES, MAX_NESTING
from drivers.formats.open_format import OpenFormatEncoder
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Band, Epochs, Fix, Measurements, Records, Solutions
from monitor.gnss.signals import Signal
from tests.drivers.streams import decode, in_blocks
from tests.drivers.text_samples import ALPHA, BETA, EMS, NAV_3, NOON_NS, NULL, OBS_3, OPEN, TAPS

MANUAL = (Path(__file__).parents[3] / "docs/reference/open-format.md").read_text()


def message(**content):
    return json.dumps({"sbas_hil": 1, **content})


def epoch(n, **more):
    return message(epochs={"time_ns": NOON_NS + n}, **more)


def everything():
    records = Records.join(decode(text)[0] for text in (EMS, NAV_3, OBS_3, TAPS))
    random = np.random.default_rng(2)
    rows = records.measurements
    changed = {
        "measurements": rows.with_columns(lock_s=random.random(len(rows))),
        "sbas_frames": records.sbas_frames.with_columns(band=[Band.L1, Band.L5] * 3),
        "galileo": records.ephemerides.with_columns(sat=211),
        "solutions": Solutions([NOON_NS] * 2, [Fix.SBAS, 0], 45.1, hpl_m=[np.inf, np.nan]),
    }
    return Records(**records.tables() | changed)


def test_values_and_implied_epochs():
    records, tally = decode(OPEN)
    assert records.sbas_frames.equals(decode(EMS)[0].sbas_frames[:3])
    assert records.epochs.equals(Epochs(NOON_NS + np.arange(3) * SECOND_NS))
    assert records.measurements[:2].equals(
        Measurements([NOON_NS] * 2, [5, 131], Signal.L1C, [2e7, 38e6], slip=[True, False])
    )
    assert tally.sbas_frames == {(131, 63): 3} and not tally.skipped


def test_every_table_passes_without_loss_as_strict_json():
    records = everything()
    assert all(len(table) for table in records.tables().values())
    text = OpenFormatEncoder().encode(records)
    found, tally = decode(text)
    assert found.equals(records) and not tally.skipped
    for line in text.splitlines():
        json.loads(line, parse_constant=pytest.fail)


def test_the_same_bytes_for_any_blocks():
    records = everything()
    blocks = in_blocks(records, NOON_NS + np.arange(20) * SECOND_NS // 3)
    assert b"".join(map(OpenFormatEncoder().encode, blocks)) == OpenFormatEncoder().encode(records)


def test_several_receivers_and_time_that_runs_backwards_pass_unchanged():
    time_ns, receiver = NOON_NS + np.array([0, 0, 5, 0, 3]), [0, 1, 0, 0, 1]
    measurements = Measurements(time_ns, 5, 0, np.arange(5.0), receiver=receiver)
    records = Records(Epochs(time_ns, receiver), measurements)
    assert decode(OpenFormatEncoder().encode(records))[0].equals(records)


def test_whole_numbers_written_with_a_point():
    text = re.sub(r'(": \d{1,4})([,}])', r"\1.0\2", OPEN)
    assert '"geo": 131.0' in text and decode(text)[0].equals(decode(OPEN)[0])


def test_rows_as_objects_in_indented_json():
    terms = {"time_ns": NOON_NS, "alpha": ALPHA, "beta": BETA}
    text = json.dumps({"klobuchar": [terms, terms], "sbas_hil": 1}, indent=2)
    assert decode(text * 2)[0].klobuchar.alpha.tolist() == [ALPHA] * 4


def test_the_documented_script_over_zeromq():
    script = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
    assert len(script.splitlines()) <= 10
    decoder, parts = AutoDecoder(), []
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.rcvtimeo = 30_000
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        with subprocess.Popen([sys.executable, "-I", "-c", script, address]):
            parts = [decoder.feed(socket.recv()) for _ in range(60)]
    assert [len(part.sbas_frames) for part in parts] == [1] * 60
    assert Records.join(parts[:6]).equals(decode(EMS)[0]) and not decoder.tally.skipped


def test_the_manual_has_a_valid_example_and_every_column():
    assert len(decode(re.search(r"```json\n(.*?)```", MANUAL, re.DOTALL)[1])[0].measurements) == 2
    for name, table in Records().tables().items():
        row = re.search(rf"^\| `{name}` .*", MANUAL, re.MULTILINE)[0]
        row += re.search(r"^\| `ephemerides` .*", MANUAL, re.MULTILINE)[0] * (name == "galileo")
        assert set(table.layout()) - set(re.findall(r"`(\w+)`", row)) == {"time_ns"}


def test_loss_on_the_link_is_told_from_damage_and_from_a_restart():
    text = [epoch(n, sequence=number) for n, number in enumerate([7, 8, 12, 13, 14, 0, 1])]
    text[3] = text[3].replace(":", ";", 1)
    records, tally = decode("".join(text))
    assert len(records.epochs) == 6
    assert tally.skipped == {
        LOST_ON_LINK: 3,
        "messages that are not JSON": 1,
        "restarts of the sequence numbers": 1,
    }


ROW = {"time_ns": NOON_NS, "sat": "G05", "signal": "L1C", "code_m": 2e7}
FRAME = {"time_ns": NOON_NS, "geo": 131, "bits": NULL[0]}


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (message(measurement=ROW), "did you mean 'measurements'"),
        (message(measurements=ROW | {"cno_dbhz": 40}), "did you mean 'cn0_dbhz'"),
        (message(measurements=ROW | {"sat": "R05"}), "measurements.sat: 'R05' is not a satellite"),
        (message(measurements=ROW | {"sat": [1, 2], "code_m": [1]}), "differ in length"),
        (message(measurements=ROW | {"code_m": "__import__('os')"}), "is not a number"),
        (message(measurements=ROW | {"code_m": 10**400}), "number"),
        (message(measurements=ROW | {"time_ns": 1.4e18}), "not a whole number"),
        (message(measurements=ROW | {"time_ns": 2**70}), "values must be from"),
        (message(measurements=ROW | {"slip": 1}), "true or false"),
        (message(taps={"time_ns": 1, "sat": 5}), "signal, offset_s, in_phase must be given"),
        (message(epochs=7), "object of columns"),
        (message(sbas_frames=FRAME | {"bits": "53FC"}), "64 hex digits"),
        (message(sbas_frames=FRAME | {"geo": 5}), "120 to 158"),
        (message(sbas_frames=FRAME | {"known_ns": NOON_NS}), "before it has arrived"),
        (message(sbas_frames=FRAME | {"time_ns": NOON_NS + 1}), "whole second"),
        (message(sbas_frames=FRAME | {"bits": NULL[0].replace("FC0", "FC1")}), "bad CRC"),
        ('{"epochs": {"time_ns": 1}}', "without"),
        (epoch(5)[:-3], "incomplete"),
        (epoch(5, sequence="a"), "sequence must be"),
    ],
    ids=lambda each: each[-30:],
)
@pytest.mark.parametrize("between", ["", "\n"])
def test_a_bad_message_is_explained_and_costs_no_other(bad, said, between):
    records, tally = decode(between.join([epoch(1), bad, epoch(2)]))
    assert records.equals(Records(Epochs([NOON_NS + 1, NOON_NS + 2])))
    assert tally.skipped.total() == 1 and said in str(tally.places)


@pytest.mark.parametrize(
    ("opening", "said"),
    [(b"[" * MAX_NESTING, "nested deeper"), (b" " * MAX_MESSAGE_BYTES, "longer than")],
    ids=["depth", "size"],
)
def test_input_past_a_limit_is_refused_before_it_ends(opening, said):
    decoder = AutoDecoder()
    decoder.feed(b'{"sbas_hil": 1, "epochs": ' + opening)
    assert said in next(iter(decoder.tally.skipped))
    assert len(decoder.feed(b'{"time_ns": 1}}' + epoch(1).encode()).epochs) == 1
    assert decoder.tally.skipped.total() == 1


def test_a_newer_version_is_refused():
    with pytest.raises(InputError, match=r"message 1: .*version 2.*Upgrade"):
        decode(epoch(1, sbas_hil=2))
    records, tally = decode(epoch(1) + epoch(2, sbas_hil=2))
    assert len(records.epochs) == 1 and "newer version" in tally.notes[0]
