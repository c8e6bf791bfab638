"""NovAtel's ASCII logs and packed ranges, against their binary twins and against novatel-edie."""

import random
import struct
import zlib

import numpy as np
import pytest

from drivers.detect import AutoDecoder
from drivers.files import InputFile
from monitor.gnss.records import Records
from tests.drivers.streams import decode
from tests.reference import shared


def log(name, body, tow_s=1000.0):
    text = f"{name},COM1,0,50.0,FINESTEERING,2300,{tow_s:.3f},02000000,0000,16809;{body}".encode()
    return b"#%s*%08x\r\n" % (text, zlib.crc32(text, 0xFFFFFFFF) ^ 0xFFFFFFFF)


def packed(*fields):
    """Fields of (value, width), from the lowest bit up."""
    number = at = 0
    for value, width in fields:
        number, at = number | (value % (1 << width)) << at, at + width
    return number.to_bytes(-(-at // 8), "little")


def rangecmp2(chance):
    data = b""
    for system, prn, kinds in ((0, 5, (1, 4, 7)), (1, 3, (1,)), (2, 133, (1, 2)), (5, 11, (1, 2))):
        bases = (chance.randrange(20_000_000, 40_000_000), 29), (chance.randrange(-4000, 4000), 21)
        data += packed((0, 8), (prn, 8), (7, 4), (system, 5), (0, 1), *bases, (len(kinds), 4))
        for kind in kinds:
            flags = (kind, 5), (7, 3), (chance.randrange(100_000), 17), (0, 7)
            data += packed(*flags, (chance.getrandbits(64), 64))
    return log("RANGECMP2A", f"{len(data)},{data.hex()}")


def rangecmp4(chance, tow_s, reference):
    differential, fields = tow_s % 1 > 0, [(0b100111, 16)]
    for system, number, kinds in (
        (0, 4, (1, 4, 7)),
        (1, 2, (1,)),
        (2, 13, (1, 2)),
        (5, 10, (1, 2)),
    ):
        fields += [(1 << number, 64), (sum(1 << each for each in kinds), 16), (-1, len(kinds))]
        fields += [(differential, 1), (reference, 3), (7, 5 * (system == 1 and not differential))]
        for kind in kinds:
            widths = [[(37, 23, 26), (20, 23, 14)], [(19, 16, 18), (19, 16, 14)]]
            fields += [(chance.getrandbits(n), n) for n in (25, *widths[differential][kind > 1])]
    data = packed(*fields)
    return log("RANGECMP4A", f"{len(data)},{data.hex()}", tow_s)


CHANCE = random.Random(4)
FRAME = "c60d" + "0" * 52 + "40"
LOGS = {
    "RANGECMP2": rangecmp2(CHANCE),
    "RANGECMP4": b"".join(rangecmp4(CHANCE, 1001 + n / 2, n // 2) for n in range(4)),
    "RAWSBASFRAME": log("RAWSBASFRAMEA", f"39,133,3,{FRAME},41", 1001),
    "RAWSBASFRAME2": log("RAWSBASFRAME2A", f"133,41,1,0,0,3,{FRAME}", 1001),
    "IONUTC": log(
        "IONUTCA", "1e-8,2e-8,-6e-8,-1e-7,9e4,1e5,-6e4,-5e5,2300,0,0.0,0.0,1929,7,18,18,0"
    ),
}


def by_the_peer(data):
    oem = pytest.importorskip("novatel_edie.oem")
    parser = oem.Parser()
    parser.decompress_range_cmp = True
    parser.write(data)
    return decode(b"".join(bytes(each.to_binary().message) for each in parser))[0]


@pytest.mark.parametrize("name", LOGS)
def test_each_log_is_read_as_the_makers_library_converts_it(name):
    (ours, tally), theirs = decode(LOGS[name]), by_the_peer(LOGS[name])
    assert ours and not tally.skipped
    assert ours.sbas_frames.equals(theirs.sbas_frames) and ours.klobuchar.equals(theirs.klobuchar)
    for column in ("time_ns", "sat", "signal", "code_m", "carrier_cycles", "doppler_hz"):
        mine, other = (getattr(each.measurements, column) for each in (ours, theirs))
        np.testing.assert_allclose(mine, other, rtol=0, atol=0.002, err_msg=column)


def test_a_differential_block_without_its_reference_gives_nothing():
    first, _, _, last = LOGS["RANGECMP4"].splitlines(keepends=True)
    records, tally = decode(first + last)
    assert len(records.measurements) == 7
    assert tally.skipped == {"RANGECMP4: it has signals whose reference block is missing": 1}


@pytest.mark.parametrize("size", [40, 10_000])
def test_forms_that_take_turns_lose_no_epoch_and_show_no_slip(size):
    """RANGE comes first each second, and RANGECMP4 twice a second, with its longest lock time."""
    lines = []
    for n in range(6):
        tow_s, differential = 1001 + n / 2, n % 2
        if not differential:
            entry = f"5,0,21000000.0,0.1,-110355000.0,0.01,0.0,45.0,{900 + n},08109c04"
            lines.append(log("RANGEA", f"1,{entry}", tow_s))
        values = [(0, 53)] if differential else [(42_000_000_000, 37), (0, 49)]
        masks = (1, 16), (1 << 4, 64), (1 << 1, 16), (1, 1), (differential, 1), (n // 2, 3)
        data = packed(*masks, (1, 13), (15, 4), (0, 8), *values)
        lines.append(log("RANGECMP4A", f"{len(data)},{data.hex()}", tow_s))
    text, decoder = b"".join(lines), AutoDecoder()
    pieces = [decoder.feed(text[at : at + size]) for at in range(0, len(text), size)]
    rows = Records.join([*pieces, decoder.finish()]).measurements
    assert rows.code_m.tolist() == [21_000_000] * 6
    assert rows.lock_s.tolist() == [900, *[65.536] * 5]


@pytest.mark.parametrize("size", [7, 150, 10_000])
@pytest.mark.parametrize("start", ["binary", "NMEA"])
def test_ascii_logs_are_read_after_binary_ones_and_after_nmea(start, size):
    binary = shared("logs/novatel_oemv_msas_2009.gps").read_bytes()[:3000]
    binary = binary[: binary.rindex(b"\xaa\x44\x12")]
    first = binary if start == "binary" else b"$GPTXT,a*02\r\n" * 12
    data = first + LOGS["RANGECMP2"] + LOGS["RANGECMP4"]
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    decoder = AutoDecoder()
    parts = [decoder.feed(each) for each in pieces[:20]]
    fed = AutoDecoder.feed_together({decoder: dict(enumerate(pieces[20:]))})
    together = [each.records(number) for numbers, each in fed for number in numbers]
    parts += together or [decoder.feed(each) for each in pieces[20:]]
    rows = Records.join([*parts, decoder.finish()]).measurements
    alone = decode(data[len(first) :])[0].measurements
    assert rows[-len(alone) :].equals(alone)
    assert decoder.tally == decode(data)[1] and decoder.tally.frames_by_id.total() >= 5


def test_the_multicorrelator_logs():
    sums = [900, 925, 950, 975, 1000, 975, 950, 925, -900]
    body = "1,5,0,9," + ",".join(map(str, sums))
    taps = decode(log("ALLSQMIA", body) + log("ALLSQMQA", body))[0].taps
    assert taps.in_phase.tolist() == taps.quadrature.tolist() == sums
    assert (taps.sat[0], taps.offset_s[0]) == (5, -1e-7)


def test_a_real_log_equals_its_binary_twin_to_the_printed_digit():
    ours = Records.join(InputFile(shared("cases/inputs/novatel_range_2013.asc.gz")))
    twin = Records.join(InputFile(shared("logs/novatel_range_2013.gps")))
    assert (len(ours.epochs), len(ours.ephemerides)) == (545, 14)
    for name, values in ours.measurements.columns().items():
        digit = 0.051 if name == "cn0_dbhz" else 0.002
        np.testing.assert_allclose(values, getattr(twin.measurements, name), 0, digit, err_msg=name)
    for name, values in ours.ephemerides.columns().items():
        np.testing.assert_allclose(values, getattr(twin.ephemerides, name), 5e-6, err_msg=name)


def test_binary_frames_between_the_lines_and_utf_16():
    header = struct.pack(
        "<3sBHBBHHBBHIIHH", b"\xaa\x44\x12", 28, 8, 0, 32, 64, 0, 0, 180, 2300, 0, 0, 0, 0
    )
    frame = header + struct.pack("<8d", 1e-8, 0, 0, 0, 9e4, 0, 0, 0)
    frame += struct.pack("<I", zlib.crc32(frame, 0xFFFFFFFF) ^ 0xFFFFFFFF)
    records = decode(LOGS["RANGECMP2"] + frame)[0]
    assert (len(records.measurements), len(records.klobuchar)) == (7, 1)
    assert decode(LOGS["RANGECMP4"].decode().encode("utf-16"))[0].equals(
        decode(LOGS["RANGECMP4"])[0]
    )


def test_damage_never_crashes_and_cuts_change_no_record(seeds=range(60)):
    """Half of the damaged logs get a good CRC again, so that their fields are read."""
    lines = b"".join(LOGS.values()).splitlines(keepends=True)
    for seed in seeds:
        chance, data = random.Random(seed), lines[0]
        for line in lines:
            at = chance.randrange(len(line) - 11)
            put = chance.choice(
                [b"", b",", b"f", b"0", b"9" * 12, b"nan", b"-", b"#", b";", b"\xff"]
            )
            text = line[1:at] + put + line[at + chance.choice([0, 1, 1, 2, 30]) : -11]
            crc = zlib.crc32(text, 0xFFFFFFFF) ^ 0xFFFFFFFF ^ chance.randrange(2)
            data += b"#%s*%08x\r\n" % (text, crc)
        whole, tally = decode(data)
        pieces, their_tally = decode(data, [chance.randrange(len(data)) for _ in range(9)])
        assert pieces.equals(whole) and their_tally.skipped == tally.skipped, seed
