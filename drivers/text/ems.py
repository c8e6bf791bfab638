"""EMS, the format of ESA's EGNOS Message Server: `PRN YY MM DD hh mm ss TYPE HEX` on each line."""

from drivers.text import columns, frame_lines
from drivers.text.dates import calendar_fields, checked_times
from drivers.text.lines import BLANK, LineDecoder, Lines, skip_lines
from firmware_specs.sbas.frame import l1_message_type
from monitor.gpstime import SECOND_NS
from monitor.records import Records
from monitor.table import Array

#: The tag is GPS time, a second after the first bit left the GEO.
_TAG_DELAY_NS = SECOND_NS
_NUMBERS = 8
_FEWEST_HEX_DIGITS = 63


class EmsDecoder(LineDecoder):
    def __init__(self) -> None:
        super().__init__("EMS")

    def _decode(self, lines: Lines, final: bool) -> Records:
        lines = lines.filled()
        numbers, bits, digits = frame_lines.scan(*lines.spans(), _NUMBERS)
        tag_ns, is_real = checked_times(numbers[:, 1:7])
        stated = frame_lines.StatedFrames(
            line=lines.number,
            time_ns=tag_ns - _TAG_DELAY_NS,
            has_time=is_real,
            prn=numbers[:, 0],
            type=numbers[:, 7],
            bits=bits,
        )
        readable = digits >= _FEWEST_HEX_DIGITS
        if not readable.all():
            skip_lines(self.tally, "lines that are not EMS", lines.number[~readable])
            stated = stated[readable]
        frames = frame_lines.checked(stated, self.tally)
        frame_lines.count_contradicted_tags(
            frames, self.tally, "GPS time, 1 s after the first bit left the GEO"
        )
        return frame_lines.as_records(frames)


class EmsEncoder:
    """Writes the L1 frames of records."""

    def encode(self, records: Records) -> bytes:
        frames = frame_lines.l1_frames(records)
        year, *date, rest_ns = calendar_fields(frames.time_ns + _TAG_DELAY_NS)
        parts: list[Array | bytes] = [columns.integers(frames.geo, 3)]
        for field in (year % 100, *date, rest_ns // SECOND_NS):
            parts += [b" ", columns.integers(field, 2, least_digits=2)]
        message_type = columns.integers(l1_message_type(frames.bits), 2)
        message_type[message_type == BLANK] = 0  # the type is not padded
        parts += [b" ", message_type, b" ", columns.hexadecimal(frames.bits)]
        return columns.as_text(columns.side_by_side(*parts))
