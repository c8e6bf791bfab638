import gzip

import numpy as np
import pytest

from drivers.detect import AutoDecoder
from drivers.formats.sbas_text import NOT_L1, EmsEncoder, SbsEncoder
from monitor.gnss.gpstime import SECOND_NS, week_tow
from monitor.gnss.records import Band, Records
from tests.drivers.streams import decode, in_blocks
from tests.drivers.text_samples import EMS, NOON_NS, NULL, RINEX_B, SBS, rinex_b_record
from tests.reference import shared


@pytest.mark.parametrize("text", [EMS, SBS, RINEX_B])
def test_each_format_gives_the_second_of_the_first_bit(text):
    records, tally = decode(text)
    frames = records.sbas_frames
    assert frames.time_ns.tolist() == [NOON_NS + n * SECOND_NS for n in range(6)]
    assert (frames.known_ns - frames.time_ns == 1_120_000_000).all()
    assert [row.tobytes().hex().upper() for row in frames.bits] == NULL * 2
    assert tally.sbas_frames == {(131, 63): 6}
    assert tally.frames_by_id == {"SBAS frame": 6}
    assert not tally.skipped


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("FC000", "FC010", "SBAS frames with a bad CRC"),
        (" 63 ", " 62 ", "frames whose type column disagrees with their bits"),
        ("131 ", "183 ", "frames of a PRN outside 120-158"),
        (" 02 29 ", " 02 30 ", "frames with an impossible time"),
        (" 24 02 ", " 23 02 ", "frames with an impossible time"),
        (" 12 00 ", " 24 00 ", "frames with an impossible time"),
        (" 12 00 ", " 12 ", "lines that are not EMS"),
        ("FC000", "FCX00", "lines that are not EMS"),
        ("FC000", "FC", "lines that are not EMS"),
        (f"63 {NULL[2]}", "0 " + "0" * 64, NOT_L1),
    ],
)
def test_a_bad_ems_line_costs_only_itself(old, new, cause):
    lines = EMS.splitlines(keepends=True)
    lines[2] = lines[2].replace(old, new, 1)
    records, tally = decode("".join(lines))
    assert ((records.sbas_frames.time_ns - NOON_NS) // SECOND_NS).tolist() == [0, 1, 3, 4, 5]
    assert tally.places == {cause: ["line 3"]}
    assert tally.sbas_crc_failures == ("CRC" in cause)


def test_real_l5_frames_do_not_pass_for_l1():
    lines = shared("cases/sbas-l5/southpan-2025-08-21/messages.txt").read_text().splitlines()
    text = "".join("122 25 08 21 07 00 01 {} {}\n".format(*line.split()[4:]) for line in lines)
    records, tally = decode(text)
    assert not records and tally.skipped.total() == len(lines)
    assert tally.skipped[NOT_L1] > 3500


def test_tags_that_the_preambles_contradict_are_kept_and_reported():
    records, tally = decode(EMS.replace(" 12 00 0", " 12 00 1"))
    assert records.sbas_frames.time_ns[0] == NOON_NS + 10 * SECOND_NS
    assert list(tally.skipped.values()) == [6]
    assert "preambles do not fit" in tally.notes[0]


def test_live_ems_that_starts_in_a_line_gives_the_first_whole_line_at_once():
    lines = EMS.encode().splitlines(keepends=True)
    decoder = AutoDecoder()
    assert not decoder.feed(lines[0][30:])
    assert decoder.feed(lines[1]).sbas_frames.time_ns.tolist() == [NOON_NS + SECOND_NS]


@pytest.mark.parametrize(("delay_s", "said"), [(-1, "before"), (0, "second when"), (1, "after")])
def test_the_preamble_settles_the_convention_of_an_rtklib_log(delay_s, said):
    text = "".join(f"2303 {388800 + n + delay_s} 131 63 : {NULL[n][:56]}00\n" for n in range(3))
    records, tally = decode(text)
    assert records.sbas_frames.equals(decode(EMS)[0].sbas_frames[:3])
    assert len(tally.notes) == 1 and said in tally.notes[0]
    assert delay_s != 1 or SbsEncoder().encode(records).decode() == text


def test_an_rtklib_log_across_a_week_and_with_a_cut_week():
    records, tally = decode("".join(f"{w}      0 131 63 : {NULL[2][:56]}00\n" for w in (304, 2304)))
    assert [each.tolist() for each in week_tow(records.sbas_frames.time_ns)] == [[2303], [604799]]
    assert tally.places == {"frames with an impossible time": ["line 1"]}


def test_a_number_too_long_for_an_integer():
    records, tally = decode(SBS.replace("388802", "9" * 19))
    assert len(records.sbas_frames) == 5 and list(tally.places.values()) == [["line 2"]]


def test_rinex_b_with_extra_bytes_another_band_and_a_lost_line():
    cut = rinex_b_record(8).splitlines(keepends=True)
    text = RINEX_B + rinex_b_record(6, extra="AABBCC") + rinex_b_record(7, band="L5")
    records, tally = decode(text + "".join(cut[:2]) + rinex_b_record(9))
    assert ((records.sbas_frames.time_ns[6:] - NOON_NS) // SECOND_NS).tolist() == [6, 9]
    assert tally.places == {
        "frames of another band than L1": ["line 24"],
        "incomplete frames": ["line 27"],
    }


def test_the_rinex_b_that_glab_wrote_holds_the_frames_of_its_ems():
    case = shared("cases/sbas-l1/msas-2008-obs")
    ems, other = (decode((case / f"messages.{end}").read_bytes())[0] for end in ("ems", "08b"))
    assert len(ems.sbas_frames) == 331 and other.equals(ems)


@pytest.mark.parametrize("case", ["msas-2025", "egnos-2023", "waas-simulated"])
def test_real_ems_is_read_whole_and_written_as_it_was(case):
    text = shared(f"cases/sbas-l1/{case}/messages.ems").read_bytes()
    records, tally = decode(text)
    assert not tally.skipped and not tally.notes
    encoder, edges = EmsEncoder(), records.sbas_frames.known_ns[[0, 1, 1000]]
    assert b"".join(map(encoder.encode, in_blocks(records, edges))) == text
    assert decode(SbsEncoder().encode(records))[0].equals(records)


def test_the_writers_leave_l5_frames_out():
    frames = decode(EMS)[0].sbas_frames.with_columns(band=np.tile([Band.L1, Band.L5], 3))
    for encoder in (EmsEncoder(), SbsEncoder()):
        assert encoder.encode(Records(sbas_frames=frames)).count(b"\n") == 3


def test_a_real_tabbed_log():
    records, tally = decode(
        gzip.decompress(shared("cases/inputs/tabbed-2023-308.txt.gz").read_bytes())
    )
    gagan = records.sbas_frames[records.sbas_frames.geo == 128]
    assert np.bincount(gagan.band)[[1, 5]].tolist() == [3249, 3260]
    assert tally.skipped == {"SBAS frames with a bad CRC": 52}


def test_a_real_feed_of_msg_lines():
    data = gzip.decompress(shared("cases/inputs/sisnet-2023-347.txt.gz").read_bytes())
    records, tally = decode(data, range(0, len(data), 9973))
    frames = records.sbas_frames
    assert len(frames) == 3660 and (frames.band == 5).all() and not tally.skipped
    assert (np.diff(frames.time_ns) == 10**9).all()
