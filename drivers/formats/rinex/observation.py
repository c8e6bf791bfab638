"""Reads RINEX 2, 3 and 4 observation files."""

from collections.abc import Iterator

import numpy as np

from drivers.decoder import InputError, Placed, in_sequence
from drivers.formats.lines import NO_LINES, Lines, PiecewiseLineDecoder
from drivers.formats.rinex import header, obs_fields
from drivers.formats.rinex.obs_body import BodyReader
from monitor.gnss.table import Ints


class ObservationDecoder(PiecewiseLineDecoder):
    """Header lines are known by their labels, so events and joined files may change the header."""

    format_name = "RINEX observation"

    def __init__(self) -> None:
        super().__init__()
        self._header: header.ObservationHeader | None = None
        #: Whether anything has been read. From then on nothing raises.
        self.takes_pieces = False
        self._in_header = True
        self._body: BodyReader | None = None
        self._refusal: InputError | None = None

    def _placed(self, lines: Lines, final: bool) -> Placed:
        parts: list[Placed] = []
        try:
            while len(lines) and not self._refusal:
                if self._in_header:
                    lines = self._read_header(lines)
                else:
                    lines = self._read_body(lines, final, parts)
            if final:
                parts += self._end_body(self._line_count + 1)
                if self._in_header:
                    raise self._refusal or header.unfinished_header()
        except InputError as error:
            self._refusal = error
        self.takes_pieces = bool(self.tally.frames_by_id)
        if self._refusal:
            self._refuse(self._refusal, final)
        return in_sequence(parts)

    def _refuse(self, refusal: InputError, final: bool) -> None:
        """A bad header ends the reading, but takes nothing from the epochs before it."""
        if not self.takes_pieces:
            raise refusal
        if final:
            self.tally.skip("the rest of the file, after a header that cannot be read")
            self.tally.note(f"Reading stopped early: {refusal}")

    def _read_header(self, lines: Lines) -> Lines:
        """Read up to the end of the header, and return the lines after it."""
        for index, (number, line) in enumerate(lines.numbered()):
            self._read_header_line(number, line)
            if not self._in_header:
                return lines[index + 1 :]
        return NO_LINES

    def _read_header_line(self, number: int, line: str) -> None:
        label = header.label_of(line)
        if label == header.VERSION_LABEL:
            version = header.read_version(number, line)
            if version.file_type != "O":
                raise InputError(f"line {number}: a RINEX file of another type begins here.")
            self._header = header.ObservationHeader(self.tally, version)
            self._in_header = True
        elif self._header is None:
            if line:
                self.tally.skip("lines before the header", f"line {number}")
        elif label == header.END_LABEL:
            self._body = BodyReader(self._header, number, self.tally)
            self._in_header = False
        else:
            self._header.read(number, label, line)
            self._header.read_marker(label, line)

    def _read_body(self, lines: Lines, final: bool, parts: list[Placed]) -> Lines:
        """Read up to the next header line that matters, and return the lines after it."""
        assert self._header
        kinds = obs_fields.line_kinds(*lines.spans(), self._header.version.major)
        labelled = np.flatnonzero(kinds == obs_fields.LABELLED)
        change = next(_changes(lines, labelled), None)
        records = lines[:change]
        if len(labelled):
            records = records[kinds[:change] != obs_fields.LABELLED]
        if len(records):
            if self._body is None:
                self._body = BodyReader(self._header, int(records.number[0]), self.tally)
            parts.append(self._body.read(records, final and change is None, self._line_count + 1))
        if change is None:
            return NO_LINES
        parts += self._end_body(int(lines.number[change]))
        self._read_header_line(*next(lines[change:][:1].numbered()))
        return lines[change + 1 :]

    def _end_body(self, next_line: int) -> list[Placed]:
        body, self._body = self._body, None
        return [body.read(NO_LINES, True, next_line)] if body else []


def _changes(lines: Lines, labelled: Ints) -> Iterator[int]:
    for index, (_, line) in zip(labelled.tolist(), lines[labelled].numbered(), strict=True):
        if header.label_of(line) in header.LABELS:
            yield index
