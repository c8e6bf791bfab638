"""RTCM 3, against RTKLIB's convbin, pyrtcm, and the log that a real stream was made from."""

import io
import random
import shutil
import subprocess

import numpy as np
import pytest

from drivers.files import InputFile
from drivers.formats.open_format import OpenFormatEncoder
from drivers.vendors.rtcm import epochs as dating
from drivers.vendors.stream import ReceiverDecoder
from firmware_specs import rtcm
from hil import replay
from monitor.gnss import gpstime
from monitor.gnss.geodesy import to_ecef
from monitor.gnss.gpstime import SECOND_NS, WEEK_NS, WEEK_S
from monitor.gnss.records import Records
from monitor.gnss.signals import Signal
from tests.commandline import hil, table
from tests.drivers.vendors import made
from tests.drivers.vendors.streams import LEGACY, decode, decoded, encode, frames_of
from tests.reference import shared

GMSD, MSAS = "cases/inputs/GMSD7_20121014.rtcm3", "cases/inputs/msas2008.rtcm3"
POSITION = "--position=35.87292,138.38982,997"
WEEK = made.START_S // WEEK_S


def crc24q(data):
    crc = 0
    for byte in data:
        crc ^= byte << 16
        for _ in range(8):
            crc = crc << 1 ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


def frame(message):
    head = b"\xd3" + len(message).to_bytes(2) + message
    return head + crc24q(head).to_bytes(3)


def built(number, **fields):
    return frame(rtcm.message_layout(number).build({"number": number, **fields}))


def as_kind(data, kind, **changes):
    """The MSM7 of a stream as another kind, built by Construct. Other messages stay."""
    for each in frames_of(data):
        if each.id not in dating.FORMS:
            yield each.data
            continue
        msm = dict(rtcm.message_layout(each.id).parse(each.data[3:-3]))
        if kind < 6:
            msm["lock"] = [min(lock // 40, 15) for lock in msm["fine_lock"]]
            msm["cn0_dbhz"] = list(map(round, msm["cn0_dbhz"]))
        del msm["number"]
        yield built(each.id - 7 + kind, **msm | changes)


def legacy(second, carrier_m=1.0, **head):
    """A 1004 of one GPS satellite on two signals, and of a GEO."""
    gps = {"prn": 5, "l1_is_p_code": 0, "l1_code_m": 1234.56, "l1_carrier_m": carrier_m}
    gps |= {"l1_lock": 100, "whole_ms": 70, "l1_cn0_dbhz": 45.25, "l2_code": 3, "l2_code_m": 3.5}
    gps |= {"l2_carrier_m": -7.25, "l2_lock": 127, "l2_cn0_dbhz": 30}
    geo = gps | {"prn": 49, "whole_ms": 125, "l2_code_m": -163.84, "l2_carrier_m": -262.144}
    head = {"tow_ms": (made.START_S + second) % WEEK_S * 1000, "more": 0, "count": 2} | head
    return built(1004, satellites=[gps, geo | {"l2_cn0_dbhz": 0}], **head)


def stream(seconds=4, start_s=made.START_S, toe_s=None, tracks=made.TRACKS):
    time_ns = made.ns(np.arange(start_s, start_s + seconds))
    records = Records(measurements=made.measurements(time_ns, tracks))
    if toe_s is not None:
        records = Records.join([records, Records(ephemerides=made.ephemerides(toe_s, start_s + 2))])
    return encode("rtcm3", records)


def by_track(rows):
    return rows[np.lexsort((rows.signal, rows.sat, rows.time_ns))]


def seconds_of(records):
    return (records.epochs.time_ns // SECOND_NS).tolist()


def without_beidou(data):
    """GMSD stamps BeiDou's messages in GPS time. convbin adds 14 s, and then keeps only those."""
    for each in frames_of(data):
        if each.id == 1117:
            message = bytearray(each.data[3:-3])
            message[6] &= ~2  # it is now the last of its epoch
            yield frame(bytes(message))
        elif each.id != 1127:
            yield each.data


def assert_equals_convbin(data, week, folder):
    if not shutil.which("convbin"):
        pytest.skip("RTKLIB's convbin is not installed")
    ours, tally = decode(data, reference_week=week)
    (folder / "in").write_bytes(b"".join(without_beidou(data)))
    start = gpstime.describe(ours.epochs.time_ns[0]).replace("-", "/").split()
    options = ["-r", "rtcm3", "-tr", *start, "-v", "3.03", "-f", "5", "-od", "-os"]
    command = ["convbin", *options, "-o", "obs", "-n", "nav", "in"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    theirs = Records.join(InputFile(folder / "obs"))
    a, b = by_track(ours.measurements), by_track(theirs.measurements)
    assert len(a) == len(b) > 0
    for name in ("time_ns", "sat", "signal"):
        assert np.array_equal(getattr(a, name), getattr(b, name)), name
    for name in ("code_m", "carrier_cycles", "doppler_hz", "cn0_dbhz"):
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), 0, 0.0011, err_msg=name)
    return ours, tally


@pytest.mark.parametrize(
    ("name", "week", "first", "epochs", "sets"),
    [(GMSD, 1710, "2012-10-13 23:59:44", 257, 15), (MSAS, 1481, "2008-05-26 05:59:25", 242, 18)],
)
def test_real_streams_give_convbins_values(name, week, first, epochs, sets, tmp_path):
    ours, tally = assert_equals_convbin(shared(name).read_bytes(), week, tmp_path)
    assert (len(ours.epochs), gpstime.describe(ours.epochs.time_ns[0])) == (epochs, first)
    assert not tally.notes
    theirs = Records.join(InputFile(tmp_path / "nav")).ephemerides
    a, b = (s[np.lexsort((s.time_ns, s.sat))] for s in (ours.ephemerides, theirs))
    assert len(a) == len(b) == sets
    for column, values in a.columns().items():
        if column not in ("known_ns", "sent_ns", "ura_m", "fit_interval_s"):
            np.testing.assert_allclose(values, getattr(b, column), 1e-11, err_msg=column)


@pytest.mark.parametrize("kind", [4, 5, 6])
def test_the_other_kinds_give_convbins_values(kind, tmp_path):
    data = b"".join(as_kind(shared(GMSD).read_bytes()[:6000], kind))
    assert_equals_convbin(data, 1710, tmp_path)


def test_1004_gives_convbins_values_across_a_step_of_the_carrier(tmp_path):
    step_m = 1500 * 0.190293672798
    data = b"".join(legacy(n, m) for n, m in enumerate([140, 142, 144 - step_m, 146 - step_m]))
    ours, _ = assert_equals_convbin(data, WEEK, tmp_path)
    rows = ours.measurements[ours.measurements.sat == 5]
    assert np.abs(np.diff(rows.carrier_cycles[::2])).max() < 11
    assert rows.lock_s[:2].tolist() == [16 * 100 - 1176, 937]
    assert set(ours.measurements.sat) == {5, 129}


def test_construct_builds_real_messages_again():
    for each in frames_of(shared(GMSD).read_bytes()[:3000]):
        if each.id in (1019, 1077):
            layout = rtcm.message_layout(each.id)
            assert frame(layout.build(layout.parse(each.data[3:-3]))) == each.data


def test_pyrtcm_reads_what_we_build():
    pyrtcm = pytest.importorskip("pyrtcm")
    place = {"x_m": -3976219.5082, "y_m": 3382372.5671, "z_m": 3652512.9849}
    data = stream(3, toe_s=made.START_S + 3600)
    msms = [each for kind in (4, 5, 6) for each in as_kind(stream(1), kind)]
    others = [legacy(0), built(1005, **place), built(1006, antenna_height_m=1.5, **place)]
    reader = pyrtcm.RTCMReader(io.BytesIO(b"".join([*msms, *others, data])), quitonerror=2)
    read = {}
    for _, message in reader:
        read.setdefault(int(message.identity), message)
    assert set(read) == {1004, 1005, 1006, 1019, *dating.FORMS}
    sent = made.measurements(made.ns([made.START_S]))
    for number, fine in ((1074, "DF400"), (1075, "DF400"), (1076, "DF405"), (1077, "DF405")):
        msm = read[number]
        assert (msm.PRN_02, msm.CELLSIG_02) == ("017", "5Q")
        code_ms = msm.DF397_01 + msm.DF398_01 + getattr(msm, f"{fine}_01")
        assert code_ms * 299792.458 == pytest.approx(sent.code_m[0], abs=0.01)
    assert (read[1107].PRN_01, read[1097].PRN_01) == ("133", "011")
    assert pytest.approx((1234.56, 3.5)) == (read[1004].DF011_01, read[1004].DF017_01)
    assert pytest.approx((place["x_m"], 1.5), abs=1e-5) == (read[1006].DF025, read[1006].DF028)
    assert (read[1019].DF009, read[1019].DF071, read[1019].DF076) == (5, 77, WEEK % 1024)


def test_what_we_write_gives_convbin_its_values_in_several_messages_an_epoch(tmp_path):
    tracks = [(sat, s) for sat in range(1, 31) for s in (Signal.L1C, Signal.L2W, Signal.L5Q)]
    data = stream(3, toe_s=made.START_S, tracks=[*tracks, (133, Signal.L1C), (211, Signal.L1C)])
    ours, tally = assert_equals_convbin(data, WEEK, tmp_path)
    assert tally.frames_by_id["RTCM 1077"] == 6
    sent = by_track(made.measurements(ours.epochs.time_ns, tracks))
    got = by_track(ours.measurements[ours.measurements.sat < 100])
    assert got.code_m == pytest.approx(sent.code_m, abs=0.001, rel=0)
    assert got.doppler_hz == pytest.approx(sent.doppler_hz, abs=0.001, rel=0)


def test_with_its_logs_frames_a_stream_gives_that_logs_levels_without_a_date(tmp_path):
    log, ems = shared(f"logs/{LEGACY}"), tmp_path / "frames.jsonl"
    ems.write_bytes(OpenFormatEncoder().encode(Records(sbas_frames=decoded(LEGACY)[0].sbas_frames)))
    for name, files in (("log", [log]), ("rtcm", [shared(MSAS), ems])):
        options = [POSITION, "--geo=129", "--set=user.mode=pa", "--set=output.report=false"]
        assert hil("replay", *files, *options, "--out", tmp_path / name).code == 0
    theirs, ours = (table(tmp_path / name / "epochs.csv") for name in ("log", "rtcm"))
    assert len(ours) == len(theirs) == 242
    for column, within_m in (("hpl_m", 0.002), ("vpl_m", 0.002), ("up_m", 0.01)):
        a, b = ([float(row[column] or "nan") for row in rows] for rows in (ours, theirs))
        np.testing.assert_allclose(a, b, 0, within_m)
        assert np.isfinite(a).sum() > 20


def test_a_stream_without_a_week_says_so_or_takes_the_one_that_is_given():
    data, expected = stream(), list(range(made.START_S, made.START_S + 4))
    records, tally = decode(data)
    assert (len(records.epochs), tally.skipped[dating.NO_WEEK]) == (0, 4)
    assert "--date" in tally.notes[0]
    for clue in ({"reference_week": WEEK}, {"near_ns": (made.START_S - 3 * 86400) * SECOND_NS}):
        records, tally = decode(data, **clue)
        assert seconds_of(records) == expected
        assert f"taken to be week {WEEK}" in tally.notes[0]


def test_live_epochs_wait_for_an_ephemeris_for_half_a_minute_only():
    decoder = ReceiverDecoder(near_ns=made.START_S * SECOND_NS)
    assert not decoder.feed(stream(30))
    assert len(decoder.feed(stream(1, made.START_S + 30)).epochs) == 31
    assert len(decoder.feed(stream(1, made.START_S + 31)).epochs) == 1


def test_an_ephemeris_prevails_over_a_date_that_is_years_off():
    records, tally = decode(stream(toe_s=made.START_S + 3600), reference_week=WEEK - 300)
    assert (seconds_of(records)[0], tally.notes) == (made.START_S, [])
    assert records.ephemerides.time_ns.tolist() == [(made.START_S + 3600) * SECOND_NS]
    assert records.ephemerides.known_ns.tolist() == [(made.START_S + 1) * SECOND_NS + 1]


@pytest.mark.parametrize("stated_week", [WEEK, WEEK + 1])
def test_a_toe_in_the_next_week_is_read_whichever_week_the_sender_states(stated_week):
    end_s = (WEEK + 1) * WEEK_S
    frames = frames_of(stream(4, end_s - 3, toe_s=end_s))
    terms = dict(rtcm.GPS_EPHEMERIS.parse(next(f.data for f in frames if f.id == 1019)[3:]))
    changed = built(
        1019, **{k: v for k, v in terms.items() if k != "number"} | {"week": stated_week % 1024}
    )
    data = b"".join(changed if f.id == 1019 else f.data for f in frames)
    records, _ = decode(data, near_ns=end_s * SECOND_NS)
    assert seconds_of(records) == list(range(end_s - 3, end_s + 1))
    assert records.ephemerides.time_ns.tolist() == [(WEEK + 1) * WEEK_NS]


def ephemeris(prn, week, toe_s):
    sent = next(f.data for f in frames_of(stream(toe_s=made.START_S)) if f.id == 1019)
    terms = {k: v for k, v in rtcm.GPS_EPHEMERIS.parse(sent[3:]).items() if k != "number"}
    return built(1019, **terms | {"prn": prn, "week": week % 1024, "toe_s": toe_s, "toc_s": toe_s})


@pytest.mark.parametrize("epochs_before", [0, 1])
def test_saturdays_last_ephemeris_does_not_date_a_stream_that_begins_on_sunday(epochs_before):
    """The satellite sent it in the old week, and says so, although its toe is in the new one."""
    start_s = WEEK * WEEK_S + 600
    epochs = [stream(1, start_s + n) for n in range(3)]
    sets = [ephemeris(7, WEEK - 1, 0), ephemeris(8, WEEK, 7200), ephemeris(9, WEEK - 1, 0)]
    records, _ = decode(b"".join(epochs[:epochs_before] + sets + epochs[epochs_before:]))
    assert seconds_of(records) == list(range(start_s, start_s + 3))
    toes_s = dict(
        zip(records.ephemerides.sat, records.ephemerides.time_ns / SECOND_NS, strict=True)
    )
    assert (toes_s[8], toes_s[9]) == (WEEK * WEEK_S + 7200, WEEK * WEEK_S)


def test_an_ephemeris_that_is_weeks_old_is_outvoted():
    start_s = WEEK * WEEK_S + 100_800
    epochs = [stream(1, start_s + n) for n in range(3)]
    old, new = ephemeris(7, WEEK - 2, 100_800), [ephemeris(prn, WEEK, 100_800) for prn in (8, 9)]
    for pieces in ([*new, old, *epochs], [epochs[0], *new, old, *epochs[1:]]):
        assert seconds_of(decode(b"".join(pieces))[0]) == list(range(start_s, start_s + 3))
    records, tally = decode(b"".join([epochs[0], old, *new, *epochs[1:]]))
    assert seconds_of(records)[1:] == [start_s + 1, start_s + 2]
    assert any(f"the week is {WEEK}" in note for note in tally.notes)


def test_one_ephemeris_of_a_later_week_moves_nothing():
    data = stream(toe_s=made.START_S) + ephemeris(7, WEEK + 1, made.START_S % WEEK_S)
    records, _ = decode(data + stream(1, made.START_S + 4))
    assert seconds_of(records) == list(range(made.START_S, made.START_S + 5))


@pytest.mark.parametrize("period_s", [1, 3])
def test_epochs_that_the_better_form_lacks_are_counted(period_s):
    pieces = [legacy(n, more=n % period_s == 0) for n in range(7)]
    for n in range(0, 7, period_s):
        pieces[n] += stream(1, made.START_S + n)
    records, tally = decode(b"".join(pieces), reference_week=WEEK)
    assert len(records.epochs) + tally.skipped[dating.LESSER_FORM] == 7


def test_logs_that_are_weeks_apart_keep_their_weeks():
    starts = [made.START_S, made.START_S + 3 * WEEK_S + 7200]
    records, _ = decode(b"".join(stream(3, each, each) for each in starts))
    assert seconds_of(records)[::3] == starts


def test_an_epoch_in_two_forms_is_read_once_and_in_the_better():
    pieces = [legacy(n) + stream(1, made.START_S + n) for n in range(4)]
    records, _ = decode(b"".join(pieces), reference_week=WEEK)
    alone, _ = decode(stream(3, made.START_S + 1), reference_week=WEEK)
    assert len(records.epochs) == 4
    assert records.measurements[3:].sat.tolist() == alone.measurements.sat.tolist()


def test_a_sender_that_marks_every_message_as_the_last_loses_two_epochs_only():
    records, tally = decode(b"".join(as_kind(stream(5), 7, more=0)), reference_week=WEEK)
    assert np.count_nonzero(records.measurements.sat == 133) == 3
    assert tally.skipped[dating.LATE_MESSAGE] == 4


def test_another_stations_measurements_are_never_mixed_in():
    other = b"".join(as_kind(stream(2, made.START_S + 2), 7, station=9))
    records, tally = decode(stream(2) + other, reference_week=WEEK)
    assert (len(records.epochs), tally.skipped[dating.OTHER_STATION]) == (2, 6)


def test_a_receivers_own_measurements_displace_the_rtcm_beside_them():
    own = encode("ubx", made.scene(4))
    records, _ = decode(own + stream(4, made.START_S + 4, made.START_S), [len(own)])
    assert seconds_of(records) == seconds_of(decode(own)[0])


def test_the_stations_position_goes_with_an_epoch():
    data = built(1005, x_m=6378147, y_m=0, z_m=0) + stream(1) + built(1005, x_m=0, y_m=0, z_m=0)
    rows = decode(data + stream(1, made.START_S + 1), reference_week=WEEK)[0].solutions
    np.testing.assert_allclose(rows.height_m, [10, np.nan], atol=1e-3)


def damaged(chance, frames):
    """Frames with changed bits or lengths, mostly with a good CRC, and some garbage."""
    for each in frames:
        message = bytearray(each.data[3:-3])
        if chance.random() < 0.3:
            for _ in range(chance.choice([1, 2, 30])):
                at = chance.randrange(min(len(message), chance.choice([8, 30, 1000])))
                message[at] ^= 1 << chance.randrange(8)
        if chance.random() < 0.05:
            del message[chance.randrange(len(message)) :]
        whole = each.data if message == each.data[3:-3] else frame(bytes(message))
        yield whole[: chance.randrange(len(whole))] if chance.random() < 0.03 else whole


def check_damage(seed, frames):
    chance = random.Random(seed)
    data = b"".join(damaged(chance, frames))
    options = chance.choice([{}, {"reference_week": WEEK}, {"near_ns": WEEK * WEEK_NS}])
    cuts = [chance.randrange(len(data)) for _ in range(12)]
    (whole, tally), (cut, cut_tally) = decode(data, **options), decode(data, cuts, **options)
    assert tally == cut_tally
    for name, rows in whole.tables().items():
        for column, values in rows.columns().items():
            np.testing.assert_array_equal(values, getattr(getattr(cut, name), column))
    assert np.isin(whole.measurements.time_ns, whole.epochs.time_ns).all()


def mixed_frames():
    parts = [stream(8, toe_s=made.START_S), built(1005, x_m=6378147, y_m=0, z_m=0)]
    parts += [legacy(n) for n in range(80, 86)]
    parts += as_kind(stream(4, made.START_S + 86, made.START_S + 7200), 4)
    return frames_of(b"".join(parts))


def test_damage_raises_nothing_and_the_cuts_do_not_matter():
    frames = mixed_frames()
    for seed in range(25):
        check_damage(seed, frames)


def test_a_replay_takes_the_stations_position_as_its_header(tmp_path):
    place = dict(zip(("x_m", "y_m", "z_m"), to_ecef(35, 135, 100).tolist(), strict=True))
    (tmp_path / "log").write_bytes(built(1005, **place) + stream(3, toe_s=made.START_S))
    run = replay(tmp_path / "log", position="header", date="2024-02-07")
    position = run.summary["statistics"]["stations"]["user"]["position"]
    assert list(position.values()) == pytest.approx((35, 135, 100), abs=1e-3)
