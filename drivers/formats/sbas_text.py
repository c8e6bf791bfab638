"""Reads and writes SBAS frames as text: EMS, RINEX-B and several plain logs."""

import re
from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from drivers.decoder import Placed, Tally
from drivers.formats.lines import (
    BLANK,
    Lines,
    PiecewiseLineDecoder,
    as_text,
    calendar_fields,
    checked_times,
    hexadecimal,
    integers,
    side_by_side,
    skip_lines,
)
from firmware_specs.sbas import frame, l5
from firmware_specs.sbas.frame import FRAME_BYTES, l1_message_type
from monitor.gnss.gpstime import ERA_WEEKS, SECOND_NS, WEEK_LIMIT, WEEK_S, from_week_tow
from monitor.gnss.records import Band, Records, SbasFrames, soonest_known_ns
from monitor.gnss.signals import is_sbas
from monitor.gnss.table import Array, Bools, Ints, Table, column
from monitor.kernels import kernel

NOT_L1 = "frames that are not SBAS L1 (L5, or no L1 preamble)"
CONTRADICTED = "time tags that the preamble contradicts (the frames were kept)"

_ZERO, _COLON = b"0:"
_MAX_DIGITS = 9
_TYPES = 64
_NOT_HEX = 255
_HEX_VALUE = np.full(256, _NOT_HEX, np.uint8)
_HEX_VALUE[list(b"0123456789abcdef")] = _HEX_VALUE[list(b"0123456789ABCDEF")] = range(16)
#: With its CRC or without, a frame has two bits in its last byte.
LAST_BYTE_MASK = 0xC0


@kernel(nogil=True)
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
        for place in range(count):
            while at < stop and text[at] == BLANK:
                at += one
            first, value = at, 0
            while at < stop and _ZERO <= text[at] <= _ZERO + 9:
                value = value * 10 + (text[at] - _ZERO)
                at += one
            if not first < at < stop or at - first > _MAX_DIGITS:
                readable, value = False, 0
            numbers[line, place] = value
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
    """Holds frames with what their file says about them, not yet checked."""

    line: Ints = column(np.int64)
    time_ns: Ints = column(np.int64)
    has_time: Bools = column(bool)
    prn: Ints = column(np.int64)
    type: Ints = column(np.int64)
    bits: Array = column(np.uint8, frame.FRAME_BYTES)
    band: Array = column(np.uint8, fill=Band.L1)
    #: How many lines after its first the frame is complete.
    further_lines: Ints = column(np.int64, fill=0)


def message_types(bits: Array, band: Array) -> Ints:
    types, on_l5 = l1_message_type(bits), band == Band.L5
    types[on_l5] = l5.message_type(bits[on_l5])
    return types


def checked(stated: StatedFrames, tally: Tally) -> StatedFrames:
    """Return the good frames. Each of the others is counted under its first fault."""
    good = frame.crc_is_good(stated.bits)
    tally.sbas_crc_failures += int(np.count_nonzero(~good))
    skip_lines(tally, "SBAS frames with a bad CRC", stated.line[~good])
    on_l5 = stated.band == Band.L5
    types = message_types(stated.bits, stated.band)
    with_l5_preamble = ~on_l5
    with_l5_preamble[on_l5] = l5.has_preamble(stated.bits[on_l5])
    # A file without a column for the band may hold L5 frames that begin like L1 frames.
    is_l1 = np.isin(stated.bits[:, 0], frame.L1_PREAMBLES, kind="table")
    if len(odd := np.flatnonzero(stated.type != types)):
        is_l1[odd] &= stated.type[odd] != l5.message_type(stated.bits[odd])
    for cause, passes in {
        "frames of a PRN outside 120-158": is_sbas(stated.prn),
        NOT_L1: is_l1 | on_l5,
        "L5 frames without an L5 preamble": with_l5_preamble,
        "frames whose type column disagrees with their bits": stated.type == types,
    }.items():
        skip_lines(tally, cause, stated.line[good & ~passes])
        good &= passes
    count_types(stated.prn[good], types[good], on_l5[good], tally)
    tally.frames_by_id += {"SBAS frame": int(good.sum())}
    skip_lines(tally, "frames with an impossible time", stated.line[good & ~stated.has_time])
    good &= stated.has_time
    return stated if good.all() else stated[good]


def count_types(prn: Array, types: Ints, on_l5: Bools, tally: Tally) -> None:
    for counter, own in ((tally.sbas_frames, ~on_l5), (tally.sbas_l5_frames, on_l5)):
        counts = np.bincount(prn[own].astype(np.int64) * _TYPES + types[own])
        counter += {
            divmod(key, _TYPES): int(counts[key]) for key in np.flatnonzero(counts).tolist()
        }


class _FrameDecoder(PiecewiseLineDecoder):
    """Checks and times the frames that a subclass finds in its lines."""

    #: How the format's time tags are taken.
    convention: str
    holds_frames_only = True

    def _placed(self, lines: Lines, final: bool) -> Placed:
        frames = self._timed(checked(self._stated(lines.filled(), final), self.tally))
        frames.bits[:, -1] &= LAST_BYTE_MASK
        known_ns = soonest_known_ns(frames.time_ns, frames.band)
        timed = SbasFrames(frames.time_ns, known_ns, frames.prn, frames.bits, frames.band)
        return {"sbas_frames": (frames.line + frames.further_lines, timed)}

    @abstractmethod
    def _stated(self, lines: Lines, final: bool) -> StatedFrames:
        """Read the frames that these lines complete, and count the lines that cannot be read."""

    def _timed(self, frames: StatedFrames) -> StatedFrames:
        """Trust the tags, but count the frames whose preamble belongs to another second."""
        contradicted = frames.bits[:, 0] != frame.l1_preamble(frames.time_ns // SECOND_NS)
        if len(lines := frames.line[contradicted & (frames.band == Band.L1)]):
            skip_lines(self.tally, CONTRADICTED, lines)
            self.tally.note(
                "Some preambles do not fit their time tags. The tags were taken as "
                f"{self.convention}; if the file has another convention, corrections and time-outs "
                "are off by as much."
            )
        return frames


def _matched(lines: Lines, pattern: re.Pattern[str]) -> tuple[Bools, Ints, Array]:
    """Tell which lines match, and read their groups: whole numbers, and a frame in hex last."""
    matches = [pattern.fullmatch(line) for _, line in lines.numbered()]
    rows = [match.groups() for match in matches if match]
    numbers = np.array([row[:-1] for row in rows], np.int64).reshape(-1, pattern.groups - 1)
    data = bytearray.fromhex("".join(row[-1].ljust(2 * FRAME_BYTES, "0") for row in rows))
    return np.array(matches, bool), numbers, np.frombuffer(data, np.uint8).reshape(-1, FRAME_BYTES)


def _week_time(week: Ints, tow_s: Ints) -> tuple[Ints, Bools]:
    # No SBAS was on the air in the first era: such a week is unset, or has lost a digit.
    has_time = (week >= ERA_WEEKS) & (week < WEEK_LIMIT) & (tow_s <= WEEK_S)
    return from_week_tow(week * has_time, tow_s * has_time), has_time


def l1_frames(records: Records) -> SbasFrames:
    """Return the frames that a file without a column for the band can hold."""
    return records.sbas_frames[records.sbas_frames.band == Band.L1]


# EMS, the format of ESA's EGNOS Message Server: `PRN YY MM DD hh mm ss TYPE HEX` on each line.

#: The tag is GPS time, a second after the first bit left the GEO.
_TAG_DELAY_NS = SECOND_NS
_EMS_NUMBERS = 8
_FEWEST_HEX_DIGITS = 63
#: The multi-band layout has a fraction of the second, the band and the length before the type.
_MULTI_BAND = re.compile(
    r"\s*" + r"(\d{1,4})\s+" * 6 + r"(\d\d?)\.\d+\s+L([15])\s+[0-9A-F]{4}\s+(\d\d?)\s+"
    r"([0-9A-F]{63,64})",
    re.IGNORECASE | re.ASCII,
)


class EmsDecoder(_FrameDecoder):
    format_name, convention = "EMS", "GPS time, 1 s after the first bit left the GEO"

    def _stated(self, lines: Lines, final: bool) -> StatedFrames:
        numbers, bits, digits = scan(*lines.spans(), _EMS_NUMBERS)
        readable, band = digits >= _FEWEST_HEX_DIGITS, np.full(len(lines), Band.L1)
        if len(others := np.flatnonzero(~readable)):
            readable[others], fields, other_bits = _matched(lines[others], _MULTI_BAND)
            rows = others[readable[others]]
            numbers[rows], band[rows], bits[rows] = (
                np.delete(fields, 7, 1),
                fields[:, 7],
                other_bits,
            )
            skip_lines(self.tally, "lines that are not EMS", lines.number[~readable])
        tag_ns, is_real = checked_times(numbers[:, 1:7])
        prn, message_type, time_ns = numbers[:, 0], numbers[:, 7], tag_ns - _TAG_DELAY_NS
        stated = StatedFrames(lines.number, time_ns, is_real, prn, message_type, bits, band)
        return stated[readable] if len(others) else stated


class EmsEncoder:
    """Writes the L1 frames of records."""

    def encode(self, records: Records) -> bytes:
        frames = l1_frames(records)
        year, *date, rest_ns = calendar_fields(frames.time_ns + _TAG_DELAY_NS)
        parts: list[Array | bytes] = [integers(frames.geo, 3)]
        for number in (year % 100, *date, rest_ns // SECOND_NS):
            parts += [b" ", integers(number, 2, least_digits=2)]
        message_type = integers(l1_message_type(frames.bits), 2)
        message_type[message_type == BLANK] = 0  # the type is not padded
        parts += [b" ", message_type, b" ", hexadecimal(frames.bits)]
        return as_text(side_by_side(*parts))


# RTKLIB's SBAS log: `WEEK TOW PRN TYPE : HEX` on each line, 226 bits without their CRC.

_SBS_NUMBERS = 4
_SBS_BYTES = 29
_TAG_CONVENTIONS = {-1: "1 s before", 0: "the second when", 1: "1 s after"}


class SbsDecoder(_FrameDecoder):
    format_name = "RTKLIB SBAS log"

    def _stated(self, lines: Lines, final: bool) -> StatedFrames:
        numbers, bits, digits = scan(*lines.spans(), _SBS_NUMBERS)
        readable = (digits == 2 * _SBS_BYTES) | (digits == 2 * FRAME_BYTES)
        skip_lines(self.tally, "lines that are not of an RTKLIB SBAS log", lines.number[~readable])
        week, tow_s, prn, kind = numbers.T
        has_crc = bits[:, _SBS_BYTES:].any(axis=1, keepdims=True)
        bits = np.where(has_crc, bits, frame.sealed(bits))
        return StatedFrames(lines.number, *_week_time(week, tow_s), prn, kind, bits)[readable]

    def _timed(self, frames: StatedFrames) -> StatedFrames:
        return _timed_by_preamble(frames, self.tally)


def _timed_by_preamble(frames: StatedFrames, tally: Tally) -> StatedFrames:
    """Where a tag's meaning depends on its writer, each preamble settles its second."""
    phase, on_l5 = frame.l1_preamble_phase(frames.bits), frames.band == Band.L5
    phase[on_l5] = (frames.bits[on_l5, :1] >> 4 == l5.preamble(np.arange(6))).argmax(axis=1)
    late_s = (frames.time_ns // SECOND_NS - phase + 1) % 3 - 1
    for each in dict.fromkeys(late_s.tolist()):
        tally.note(
            f"By their preambles, frames are tagged {_TAG_CONVENTIONS[each]} "
            "their first bit left the GEO, and were timed accordingly."
        )
    return frames.with_columns(time_ns=frames.time_ns - late_s * SECOND_NS)


class SbsEncoder:
    """Tags each L1 frame with the second of its end, which RTKLIB takes as its reception."""

    def encode(self, records: Records) -> bytes:
        frames = l1_frames(records)
        week, tow_s = np.divmod((frames.time_ns + _TAG_DELAY_NS) // SECOND_NS, WEEK_S)
        bits = frames.bits[:, :_SBS_BYTES].copy()
        bits[:, -1] &= LAST_BYTE_MASK
        lines = side_by_side(
            integers(week, 4),
            integers(tow_s, 7),
            integers(frames.geo, 4),
            integers(frame.l1_message_type(frames.bits), 3),
            b" : ",
            hexadecimal(bits),
        )
        return as_text(lines)


# SBAS frames of either band: `WEEK TOW PRN BAND TYPE HEX` on each line, BAND being L1 or L5.

_LINE = re.compile(
    r"\s*(\d{1,4})\s+(\d{1,6})(?:\.0*)?\s+(\d{1,3})\s+L([15])\s+(\d{1,2})\s+([0-9A-F]{63,64})\s*",
    re.IGNORECASE | re.ASCII,
)


class BandedDecoder(_FrameDecoder):
    format_name, convention = "SBAS frames by band", "the GPS second at which the frame ends"

    def _stated(self, lines: Lines, final: bool) -> StatedFrames:
        readable, numbers, bits = _matched(lines, _LINE)
        for number, line in lines[~readable].numbered():
            if line.split()[:1] != ["gps_week"]:
                self.tally.skip("lines that are not WEEK TOW PRN BAND TYPE HEX", f"line {number}")
        week, tow_s, prn, band, kind = numbers.T
        tag_ns, has_time = _week_time(week, tow_s)
        time_ns = tag_ns - _TAG_DELAY_NS
        return StatedFrames(lines.number[readable], time_ns, has_time, prn, kind, bits, band)


class BandedEncoder:
    def encode(self, records: Records) -> bytes:
        frames = records.sbas_frames
        week, tow_s = np.divmod((frames.time_ns + _TAG_DELAY_NS) // SECOND_NS, WEEK_S)
        lines = side_by_side(
            integers(week, 4),
            integers(tow_s, 7),
            integers(frames.geo, 4),
            b" L",
            integers(frames.band, 1),
            integers(message_types(frames.bits, frames.band), 3),
            b" ",
            hexadecimal(frames.bits),
        )
        return as_text(lines)


# The tabbed form of cssrlib's logs: `WEEK TOW PRN BAND LENGTH HEX`, with band 0 for L1, 1 for L5.

#: A spreadsheet may have saved the fields with other separators, quotes or a decimal zero.
_GAP, _WHOLE = r'[\s,;"]+', r"(\d{1,6})(?:[.,]0+)??"
_TABBED = re.compile(
    r'[\s"]*'
    + _GAP.join([_WHOLE] * 3 + [r"([01])(?:\.0)?", r"32(?:\.0)?", r"([0-9A-F]{63,64})"])
    + r'[\s,;"]*',
    re.IGNORECASE | re.ASCII,
)


class TabbedDecoder(_FrameDecoder):
    format_name, convention = "tabbed SBAS frames", BandedDecoder.convention

    def _stated(self, lines: Lines, final: bool) -> StatedFrames:
        readable, numbers, bits = _matched(lines, _TABBED)
        cause = "lines that are not WEEK TOW PRN BAND 32 HEX"
        skip_lines(self.tally, cause, lines.number[~readable])
        week, tow_s, prn, on_l5 = numbers.T
        tag_ns, has_time = _week_time(week, tow_s)
        time_ns, band = tag_ns - _TAG_DELAY_NS, np.where(on_l5, Band.L5, Band.L1)
        kind = message_types(bits, band)
        return StatedFrames(lines.number[readable], time_ns, has_time, prn, kind, bits, band)


# An internet feed's lines: `*MSG,WEEK,TOW,HEX*CHECKSUM`. They name neither the GEO nor the band.

#: Frames whose GEO is unknown are given this PRN, which no GEO has.
UNNAMED_GEO = 158
_MSG = re.compile(
    _GAP.join([r'[\s"]*\*MSG', _WHOLE, _WHOLE, r'([0-9A-F|/]{1,80})\*[ 0-9A-F]{0,2}[\s,;"]*']),
    re.IGNORECASE | re.ASCII,
)
#: A digit, and in hex how many times it stands there.
_RUN = re.compile(r"(\w)(?:\|(\w)|/(\w\w))")
_WHOLE_FRAME = re.compile(r"\w{63,64}")


class MsgDecoder(_FrameDecoder):
    """The frames are of L5 from the first good one that has no L1 preamble."""

    format_name = "*MSG lines"

    def __init__(self) -> None:
        super().__init__()
        self._is_l5 = False
        self.tally.note(
            f"*MSG lines do not name their GEO, so it is called PRN {UNNAMED_GEO}, "
            "and is not ranged on."
        )

    def _stated(self, lines: Lines, final: bool) -> StatedFrames:
        rows, data = [], bytearray()
        for number, line in lines.numbered():
            match = _MSG.fullmatch(line)
            digits = _RUN.sub(lambda m: m[1] * int(m[2] or m[3], 16), match[3]) if match else ""
            if match and _WHOLE_FRAME.fullmatch(digits):
                rows.append((number, int(match[1]), int(match[2])))
                data += bytes.fromhex(digits.ljust(2 * FRAME_BYTES, "0"))
            else:
                self.tally.skip("lines that are not *MSG,WEEK,TOW,HEX*", f"line {number}")
        line_number, week, tow_s = np.array(rows, np.int64).reshape(-1, 3).T
        bits = np.frombuffer(data, np.uint8).reshape(-1, FRAME_BYTES)
        shows_l5 = frame.crc_is_good(bits) & (frame.l1_preamble_phase(bits) < 0)
        on_l5 = np.logical_or.accumulate(shows_l5) | self._is_l5
        self._is_l5 |= bool(on_l5.any())
        band, prn = np.where(on_l5, Band.L5, Band.L1), np.array(UNNAMED_GEO)
        kind = message_types(bits, band)
        return StatedFrames(line_number, *_week_time(week, tow_s), prn, kind, bits, band)

    def _timed(self, frames: StatedFrames) -> StatedFrames:
        return _timed_by_preamble(frames, self.tally)


_OPENING = re.compile(r" *(\d{1,3})" + r" +(\d{1,4})" * 6 + r"\.\d* +([Ll]\d) +(\d{1,3})\b")
_TYPE_AND_BYTES = re.compile(r" *(\d{1,2})((?: +[0-9A-Fa-f]{2})+)")
_BYTES = re.compile(r"(?: *[0-9A-Fa-f]{2}\b)+")


@dataclass
class _RinexBRecord:
    line: int
    prn: int
    date: list[int]
    band: str
    length: int
    type: int | None = None
    further_lines: int = 0
    data: bytearray = field(default_factory=bytearray)


class RinexBDecoder(_FrameDecoder):
    format_name, convention = "RINEX-B", "GPS time at the arrival of the first bit"

    def __init__(self) -> None:
        super().__init__()
        self._in_header = False
        self._open: _RinexBRecord | None = None

    def _stated(self, lines: Lines, final: bool) -> StatedFrames:
        whole = [done for line in lines.numbered() if (done := self._read(*line))]
        if final:
            self._close()
        if not whole:
            return StatedFrames()
        # The tag is the arrival of the first bit, so its whole second is when that bit left.
        time_ns, is_real = checked_times(np.array([record.date for record in whole]))
        return StatedFrames(
            line=np.array([record.line for record in whole]),
            time_ns=time_ns,
            has_time=is_real,
            prn=np.array([record.prn for record in whole]),
            type=np.array([record.type for record in whole]),
            bits=np.array([record.data[:FRAME_BYTES] for record in whole], np.uint8),
            further_lines=np.array([record.further_lines for record in whole]),
        )

    def _read(self, number: int, line: str) -> _RinexBRecord | None:
        """Take a line, and return the L1 record whose frame it completes."""
        if "RINEX VERSION / TYPE" in line or "END OF HEADER" in line:
            self._in_header = "END OF HEADER" not in line
        elif opening := _OPENING.match(line):
            self._close()
            self._in_header = False
            prn, *date = map(int, opening.groups()[:7])
            self._open = _RinexBRecord(number, prn, date, opening[8].upper(), int(opening[9]))
        elif not self._in_header:
            return self._read_bytes(number, line)
        return None

    def _read_bytes(self, number: int, line: str) -> _RinexBRecord | None:
        record = self._open
        had = len(record.data) if record else 0
        if record and not had and (match := _TYPE_AND_BYTES.fullmatch(line)):
            record.type = int(match[1])
            record.data += bytes.fromhex(match[2])
        elif record and 0 < had < max(record.length, FRAME_BYTES) and _BYTES.fullmatch(line):
            record.data += bytes.fromhex(line)
        else:
            self.tally.skip("lines that are not RINEX-B", f"line {number}")
            return None
        if not had < FRAME_BYTES <= len(record.data):
            return None
        if record.band != "L1":
            self.tally.skip("frames of another band than L1", f"line {record.line}")
            return None
        record.further_lines = number - record.line
        return record

    def _close(self) -> None:
        if self._open and len(self._open.data) < FRAME_BYTES:
            self.tally.skip("incomplete frames", f"line {self._open.line}")
        self._open = None
