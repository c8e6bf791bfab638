"""RTKLIB's SBAS log: `WEEK TOW PRN TYPE : HEX` on each line, 226 bits without their CRC."""

import numpy as np

from drivers.text import columns, frame_lines
from drivers.text.lines import LineDecoder, Lines, skip_lines
from firmware_specs.sbas import frame
from monitor.gpstime import ERA_WEEKS, SECOND_NS, WEEK_LIMIT, WEEK_S, from_week_tow
from monitor.records import Records
from monitor.table import Ints

_NUMBERS = 4
_FRAME_BYTES = 29
_TAG_CONVENTIONS = {-1: "1 s before", 0: "the second when", 1: "1 s after"}


class SbsDecoder(LineDecoder):
    """The tag's meaning depends on the receiver, so each frame's preamble settles its second."""

    def __init__(self) -> None:
        super().__init__("RTKLIB SBAS log")

    def _decode(self, lines: Lines, final: bool) -> Records:
        lines = lines.filled()
        numbers, bits, digits = frame_lines.scan(*lines.spans(), _NUMBERS)
        readable = (digits == 2 * _FRAME_BYTES) | (digits == 2 * frame.FRAME_BYTES)
        skip_lines(self.tally, "lines that are not of an RTKLIB SBAS log", lines.number[~readable])
        week, tow_s, prn, message_type = numbers.T
        # No SBAS was on the air in the first era: such a week is unset, or has lost a digit.
        has_time = (week >= ERA_WEEKS) & (week < WEEK_LIMIT) & (tow_s <= WEEK_S)
        has_crc = bits[:, _FRAME_BYTES:].any(axis=1, keepdims=True)
        stated = frame_lines.StatedFrames(
            line=lines.number,
            time_ns=from_week_tow(week * has_time, tow_s * has_time),
            has_time=has_time,
            prn=prn,
            type=message_type,
            bits=np.where(has_crc, bits, frame.sealed(bits)),
        )
        frames = frame_lines.checked(stated[readable], self.tally)
        late_s = (frames.time_ns // SECOND_NS - frame.l1_preamble_phase(frames.bits) + 1) % 3 - 1
        self._note_conventions(late_s)
        settled = frames.with_columns(time_ns=frames.time_ns - late_s * SECOND_NS)
        return frame_lines.as_records(settled)

    def _note_conventions(self, late_s: Ints) -> None:
        for each in dict.fromkeys(late_s.tolist()):
            self.tally.note(
                f"By their preambles, frames are tagged {_TAG_CONVENTIONS[each]} "
                "their first bit left the GEO, and were timed accordingly."
            )


class SbsEncoder:
    """Writes the L1 frames of records, each tagged `tag_delay_s` after its first bit left.

    RTKLIB takes the tag as the time of reception, so the default is the end of the frame.
    """

    def __init__(self, tag_delay_s: int = 1) -> None:
        if tag_delay_s not in _TAG_CONVENTIONS:
            raise ValueError("tag_delay_s must be -1, 0 or 1: a preamble settles no other")
        self._tag_delay_s = tag_delay_s

    def encode(self, records: Records) -> bytes:
        frames = frame_lines.l1_frames(records)
        week, tow_s = np.divmod(frames.time_ns // SECOND_NS + self._tag_delay_s, WEEK_S)
        bits = frames.bits[:, :_FRAME_BYTES].copy()
        bits[:, -1] &= frame_lines.LAST_BYTE_MASK
        lines = columns.side_by_side(
            columns.integers(week, 4),
            columns.integers(tow_s, 7),
            columns.integers(frames.geo, 4),
            columns.integers(frame.l1_message_type(frames.bits), 3),
            b" : ",
            columns.hexadecimal(bits),
        )
        return columns.as_text(lines)
