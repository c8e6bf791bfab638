"""RINEX-B: a line with the PRN and time of each SBAS frame, then its type and bytes."""

import re
from dataclasses import dataclass, field

import numpy as np

from drivers.text import frame_lines
from drivers.text.dates import checked_times
from drivers.text.lines import NO_RECORDS, LineDecoder, Lines
from firmware_specs.sbas.frame import FRAME_BYTES
from monitor.records import Records

_OPENING = re.compile(r" *(\d{1,3})" + r" +(\d{1,4})" * 6 + r"\.\d* +([Ll]\d) +(\d{1,3})\b")
_TYPE_AND_BYTES = re.compile(r" *(\d{1,2})((?: +[0-9A-Fa-f]{2})+)")
_BYTES = re.compile(r"(?: *[0-9A-Fa-f]{2}\b)+")


@dataclass
class _Record:
    line: int
    prn: int
    date: list[int]
    band: str
    length: int
    type: int | None = None
    data: bytearray = field(default_factory=bytearray)


class RinexBDecoder(LineDecoder):
    def __init__(self) -> None:
        super().__init__("RINEX-B")
        self._in_header = False
        self._open: _Record | None = None

    def _decode(self, lines: Lines, final: bool) -> Records:
        whole = [done for line in lines.filled().numbered() if (done := self._read(*line))]
        if final:
            self._close()
        if not whole:
            return NO_RECORDS
        # The tag is the arrival of the first bit, so its whole second is when that bit left.
        time_ns, is_real = checked_times(np.array([record.date for record in whole]))
        stated = frame_lines.StatedFrames(
            line=np.array([record.line for record in whole]),
            time_ns=time_ns,
            has_time=is_real,
            prn=np.array([record.prn for record in whole]),
            type=np.array([record.type for record in whole]),
            bits=np.array([record.data[:FRAME_BYTES] for record in whole], np.uint8),
        )
        frames = frame_lines.checked(stated, self.tally)
        frame_lines.count_contradicted_tags(
            frames, self.tally, "GPS time at the arrival of the first bit"
        )
        return frame_lines.as_records(frames)

    def _read(self, number: int, line: str) -> _Record | None:
        """Take a line, and return the L1 record whose frame it completes."""
        if "RINEX VERSION / TYPE" in line or "END OF HEADER" in line:
            self._in_header = "END OF HEADER" not in line
        elif opening := _OPENING.match(line):
            self._close()
            self._in_header = False
            prn, *date = map(int, opening.groups()[:7])
            self._open = _Record(number, prn, date, opening[8].upper(), int(opening[9]))
        elif not self._in_header:
            return self._read_bytes(number, line)
        return None

    def _read_bytes(self, number: int, line: str) -> _Record | None:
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
        return record

    def _close(self) -> None:
        if self._open and len(self._open.data) < FRAME_BYTES:
            self.tally.skip("incomplete frames", f"line {self._open.line}")
        self._open = None
