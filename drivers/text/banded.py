"""SBAS frames of either band: `WEEK TOW PRN BAND TYPE HEX` on each line, BAND being L1 or L5."""

import re

import numpy as np

from drivers.text import columns, frame_lines
from drivers.text.lines import LineDecoder, Lines, skip_lines
from firmware_specs.sbas import frame, l5
from monitor.gpstime import ERA_WEEKS, SECOND_NS, WEEK_LIMIT, WEEK_S, from_week_tow
from monitor.records import Band, Records

#: The tag is the GPS second at which the frame ends.
_TAG_DELAY_S = 1
_LINE = re.compile(
    r"\s*(\d{1,4})\s+(\d{1,6})(?:\.0*)?\s+(\d{1,3})\s+L([15])\s+(\d{1,2})\s+([0-9A-F]{63,64})\s*",
    re.IGNORECASE | re.ASCII,
)
_HEADING = re.compile(r"\s*(#|gps_week\s)")


class BandedDecoder(LineDecoder):
    def __init__(self) -> None:
        super().__init__("SBAS frames by band")

    def _decode(self, lines: Lines, final: bool) -> Records:
        rows, digits, unreadable = [], [], []
        for number, line in lines.filled().numbered():
            if match := _LINE.fullmatch(line):
                rows.append([number, *map(int, match.groups()[:-1])])
                digits.append(match[6].ljust(2 * frame.FRAME_BYTES, "0"))
            elif not _HEADING.match(line):
                unreadable.append(number)
        cause = "lines that are not WEEK TOW PRN BAND TYPE HEX"
        skip_lines(self.tally, cause, np.array(unreadable, np.int64))
        line_number, week, tow_s, prn, band, message_type = (
            np.array(rows, np.int64).reshape(-1, 6).T
        )
        has_time = (week >= ERA_WEEKS) & (week < WEEK_LIMIT) & (tow_s <= WEEK_S)
        bits = np.frombuffer(bytearray.fromhex("".join(digits)), np.uint8)
        stated = frame_lines.StatedFrames(
            line=line_number,
            time_ns=from_week_tow(week * has_time, tow_s - _TAG_DELAY_S),
            has_time=has_time,
            prn=prn,
            type=message_type,
            bits=bits.reshape(-1, frame.FRAME_BYTES),
            band=band,
        )
        frames = frame_lines.checked(stated, self.tally)
        frame_lines.count_contradicted_tags(
            frames[frames.band == Band.L1], self.tally, "the GPS second at which the frame ends"
        )
        return frame_lines.as_records(frames)


class BandedEncoder:
    def encode(self, records: Records) -> bytes:
        frames = records.sbas_frames
        week, tow_s = np.divmod(frames.time_ns // SECOND_NS + _TAG_DELAY_S, WEEK_S)
        on_l1 = frames.band == Band.L1
        types = np.where(on_l1, frame.l1_message_type(frames.bits), l5.message_type(frames.bits))
        lines = columns.side_by_side(
            columns.integers(week, 4),
            columns.integers(tow_s, 7),
            columns.integers(frames.geo, 4),
            b" L",
            columns.integers(frames.band, 1),
            columns.integers(types, 3),
            b" ",
            columns.hexadecimal(frames.bits),
        )
        return columns.as_text(lines)
