"""What the text files of SBAS frames share: numbers and hex digits on a line, and the checks."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from drivers.decoder import Tally
from drivers.text.lines import BLANK, skip_lines
from firmware_specs.sbas import frame, l5
from monitor.gpstime import SECOND_NS
from monitor.kernels import kernel
from monitor.records import Band, Records, SbasFrames, soonest_known_ns
from monitor.signals import is_sbas
from monitor.table import Array, Bools, Ints, Table, column

NOT_L1 = "frames that are not SBAS L1 (L5, or no L1 preamble)"

_ZERO, _COLON = b"0:"
_MAX_DIGITS = 9
_TYPES = 64
_NOT_HEX = 255
_HEX_VALUE = np.full(256, _NOT_HEX, np.uint8)
_HEX_VALUE[list(b"0123456789abcdef")] = _HEX_VALUE[list(b"0123456789ABCDEF")] = range(16)
#: With its CRC or without, a frame has two bits in its last byte.
LAST_BYTE_MASK = 0xC0


@kernel()
def scan(text: Array, start: Ints, end: Ints, count: int) -> tuple[Ints, Array, Ints]:
    """Read lines of `count` whole numbers and a run of hex digits, parted by blanks or a colon.

    Returns the numbers, the frames, and how many hex digits each line had: 0 for any other line.
    """
    numbers = np.zeros((len(start), count), np.int64)
    frames = np.zeros((len(start), frame.FRAME_BYTES), np.uint8)
    digits = np.zeros(len(start), np.int64)
    for line in range(len(start)):
        at, stop = np.uint64(start[line]), np.uint64(end[line])
        one = np.uint64(1)
        readable = True
        for field in range(count):
            while at < stop and text[at] == BLANK:
                at += one
            first, value = at, 0
            while at < stop and _ZERO <= text[at] <= _ZERO + 9:
                value = value * 10 + (text[at] - _ZERO)
                at += one
            if not first < at < stop or at - first > _MAX_DIGITS:
                readable, value = False, 0
            numbers[line, field] = value
        gap = at
        while at < stop and (text[at] == BLANK or text[at] == _COLON):
            at += one
        if readable and gap < at and stop - at <= 2 * frame.FRAME_BYTES:
            digits[line] = _read_hex(text[at:stop], frames[line])
    return numbers, frames, digits


@kernel(inline="always")
def _read_hex(text: Array, out: Array) -> int:
    seen = 0
    for byte in range(len(text) // 2):
        high, low = _HEX_VALUE[text[2 * byte]], _HEX_VALUE[text[2 * byte + 1]]
        seen |= high | low
        out[byte] = high << 4 | low
    if len(text) % 2:
        high = _HEX_VALUE[text[-1]]
        seen |= high
        out[len(text) // 2] = high << 4
    return 0 if seen == _NOT_HEX else len(text)


@dataclass(frozen=True, eq=False)
class StatedFrames(Table):
    """Frames with what their file says about them, not yet checked."""

    line: Ints = column(np.int64)
    time_ns: Ints = column(np.int64)
    has_time: Bools = column(bool)
    prn: Ints = column(np.int64)
    type: Ints = column(np.int64)
    bits: Array = column(np.uint8, frame.FRAME_BYTES)
    band: Array = column(np.uint8, fill=Band.L1)


def checked(stated: StatedFrames, tally: Tally) -> StatedFrames:
    """The good frames. Each of the others is counted under its first fault."""
    good = frame.crc_is_good(stated.bits)
    tally.sbas_crc_failures += int(np.count_nonzero(~good))
    skip_lines(tally, "SBAS frames with a bad CRC", stated.line[~good])
    on_l5 = stated.band == Band.L5
    l5_bits, types = stated.bits[on_l5], frame.l1_message_type(stated.bits)
    types[on_l5] = l5.message_type(l5_bits)
    with_l5_preamble = ~on_l5
    with_l5_preamble[on_l5] = l5.has_preamble(l5_bits)
    for cause, passes in {
        "frames of a PRN outside 120-158": is_sbas(stated.prn),
        NOT_L1: np.isin(stated.bits[:, 0], frame.L1_PREAMBLES, kind="table") | on_l5,
        "L5 frames without an L5 preamble": with_l5_preamble,
        "frames whose type column disagrees with their bits": stated.type == types,
    }.items():
        skip_lines(tally, cause, stated.line[good & ~passes])
        good &= passes
    for counter, own in ((tally.sbas_frames, good & ~on_l5), (tally.sbas_l5_frames, good & on_l5)):
        _count(stated.prn[own], stated.type[own], counter, tally)
    skip_lines(tally, "frames with an impossible time", stated.line[good & ~stated.has_time])
    good &= stated.has_time
    return stated if good.all() else stated[good]


def _count(prn: Ints, message_type: Ints, counter: Counter[tuple[int, int]], tally: Tally) -> None:
    counts = np.bincount(prn * _TYPES + message_type)
    for key in np.flatnonzero(counts).tolist():
        counter[divmod(key, _TYPES)] += int(counts[key])
        tally.frames_by_id["SBAS frame"] += int(counts[key])


def count_contradicted_tags(frames: StatedFrames, tally: Tally, convention: str) -> None:
    """Count frames whose preamble belongs to another second than the one their tag gives."""
    contradicted = frames.bits[:, 0] != frame.l1_preamble(frames.time_ns // SECOND_NS)
    if contradicted.any():
        cause = "time tags that the preamble contradicts (the frames were kept)"
        skip_lines(tally, cause, frames.line[contradicted])
        tally.note(
            f"Some preambles do not fit their time tags. The tags were taken as {convention}; "
            "if the file has another convention, corrections and time-outs are off by as much."
        )


def as_records(frames: StatedFrames) -> Records:
    frames.bits[:, -1] &= LAST_BYTE_MASK
    return Records(
        sbas_frames=SbasFrames(
            time_ns=frames.time_ns,
            known_ns=soonest_known_ns(frames.time_ns, frames.band),
            geo=frames.prn,
            bits=frames.bits,
            band=frames.band,
        )
    )


def l1_frames(records: Records) -> SbasFrames:
    """The frames that a file without a column for the band can hold."""
    return records.sbas_frames[records.sbas_frames.band == Band.L1]
