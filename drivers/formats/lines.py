"""Reads and writes text in numbered lines, fixed columns and calendar dates."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np

from drivers.decoder import MAX_PLACES, Pieces, Placed, Tally
from monitor.gnss import gpstime
from monitor.gnss.records import Records
from monitor.gnss.table import Array, Bools, Ints
from monitor.kernels import kernel

MAX_LINE_BYTES = 16_384
NO_RECORDS = Records()
Spans = tuple[Array, Ints, Ints]

BLANK = ord(" ")
_LINE_FEED = ord("\n")
_HASH, _PERCENT, _SLASH = b"#%/"


@dataclass(frozen=True)
class Lines:
    """Holds lines as places in one text, without trailing blanks."""

    text: bytes
    start: Ints
    end: Ints
    number: Ints
    #: The number of the input's last line if no line feed followed it, so that it may be cut.
    unfinished: int = 0

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(self, start=self.start[rows], end=self.end[rows], number=self.number[rows])

    def spans(self) -> Spans:
        """Return the text, the starts and the ends, as compiled code takes them."""
        return np.frombuffer(self.text, np.uint8), self.start, self.end

    def filled(self) -> Self:
        """Return these lines without the blank lines."""
        is_filled = self.end > self.start
        return self if is_filled.all() else self[is_filled]

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Yield each line's number and text."""
        for number, start, end in zip(
            self.number.tolist(), self.start.tolist(), self.end.tolist(), strict=True
        ):
            yield number, self.text[start:end].decode(errors="replace")

    def after(self, earlier: Self) -> Self:
        """Return the earlier lines, then these."""
        if not len(earlier):
            return self
        kept = [earlier.text[a:b] for a, b in zip(earlier.start, earlier.end, strict=True)]
        end = np.cumsum(earlier.end - earlier.start)
        return replace(
            self,
            text=b"".join([*kept, self.text]),
            start=np.concatenate([end - (earlier.end - earlier.start), self.start + end[-1]]),
            end=np.concatenate([end, self.end + end[-1]]),
            number=np.concatenate([earlier.number, self.number]),
        )


NO_LINES = Lines(b"", *np.zeros((3, 0), np.int64))


def skip_lines(tally: Tally, cause: str, numbers: Ints) -> None:
    """Count lines that were passed over."""
    for number in numbers[:MAX_PLACES]:
        tally.skip(cause, f"line {number}")
    tally.skip(cause, count=max(len(numbers) - MAX_PLACES, 0))


@kernel(nogil=True)
def _trim(text: Array, start: Ints, end: Ints) -> Bools:
    """Move each end back over blanks and control characters. Returns which lines are comments."""
    is_comment = np.zeros(len(start), np.bool_)
    for line in range(len(start)):
        first, last = start[line], end[line]
        while last > first and text[last - 1] <= BLANK:
            last -= 1
        end[line] = last
        while first < last and text[first] == BLANK:
            first += 1
        if first < last:
            slashes = text[first] == _SLASH and text[first + 1] == _SLASH
            is_comment[line] = slashes or text[first] == _HASH or text[first] == _PERCENT
    return is_comment


def _bounds(text: bytes) -> tuple[Ints, Ints]:
    end = np.flatnonzero(np.frombuffer(text, np.uint8) == _LINE_FEED)
    return np.concatenate([[0], end[:-1] + 1]), end


class LineDecoder(ABC):
    """Decodes a format made of lines, from the bytes that `PlainText` gives.

    Comments and overlong lines are dropped. Blank lines stay, since they are data in RINEX 2.
    """

    format_name: str
    keeps_tabs = False

    def __init__(self) -> None:
        self.tally = Tally(formats={self.format_name})
        self._rest = b""
        self._line_count = 0

    def feed(self, data: bytes) -> Records:
        lines = self._whole_lines(data)
        return self._decode(lines, final=False) if len(lines) else NO_RECORDS

    def _whole_lines(self, data: bytes) -> Lines:
        text = self._rest + data
        whole = text.rfind(b"\n") + 1
        self._rest = text[whole : whole + MAX_LINE_BYTES + 1]
        return self._split(text) if whole else NO_LINES

    def finish(self) -> Records:
        text, self._rest = self._rest, b""
        lines = self._split(text + b"\n") if text else NO_LINES
        return self._decode(replace(lines, unfinished=self._line_count if text else 0), final=True)

    def _split(self, text: bytes) -> Lines:
        start, end = _bounds(text)
        number = self._line_count + 1 + np.arange(len(start))
        self._line_count += len(start)
        too_long = end - start > MAX_LINE_BYTES
        skip_lines(self.tally, f"lines longer than {MAX_LINE_BYTES} bytes", number[too_long])
        if b"\t" in text and not self.keeps_tabs:
            text = text.expandtabs()
            start, end = _bounds(text)
        lines = Lines(text, start, end, number)
        dropped = _trim(*lines.spans()) | too_long
        return lines[~dropped] if dropped.any() else lines

    @abstractmethod
    def _decode(self, lines: Lines, final: bool) -> Records:
        """Return the records that these lines complete and, when final, those held back."""


class PiecewiseLineDecoder(LineDecoder):
    """Knows the line that completes each row, and so can take many pieces of input at once."""

    takes_pieces = True

    def feed_pieces(self, pieces: Sequence[bytes]) -> Pieces:
        counts = (piece.count(b"\n") for piece in pieces)
        _, *limits = accumulate(counts, initial=self._line_count + 1)
        lines = self._whole_lines(b"".join(pieces))
        return Pieces(self._placed(lines, False) if len(lines) else {}, limits)

    def _decode(self, lines: Lines, final: bool) -> Records:
        placed = self._placed(lines, final)
        return NO_RECORDS.with_tables({name: table for name, (_, table) in placed.items()})

    @abstractmethod
    def _placed(self, lines: Lines, final: bool) -> Placed:
        """Return what `_decode` does, with the number of the line that completes each row."""


_LOWEST = np.array([1980, 1, 1, 0, 0, 0])[:, None]
# Writers that round the second up give 60.
_HIGHEST = np.array([2136, 12, 31, 23, 59, 60])[:, None]


def checked_times(dates: Ints) -> tuple[Ints, Bools]:
    """Convert rows of year, month, day, hour, minute and second, and tell which are real.

    A two-digit year is one of 1980 to 2079.
    """
    fields = dates.T.copy()
    year = fields[0]
    year += np.where((year >= 0) & (year < 100), np.where(year < 80, 2000, 1900), 0)
    real: Array = np.logical_and.reduce((fields >= _LOWEST) & (fields <= _HIGHEST))
    fields[:, ~real] = _LOWEST
    time_ns = gpstime.from_calendar(*fields)
    late = np.flatnonzero(fields[2] > 28)
    year, month, day = fields[:3, late]
    next_month_ns = gpstime.from_calendar(year, month + 1, 1)
    real[late] &= gpstime.from_calendar(year, month, day) < next_month_ns
    return time_ns, real & (time_ns >= 0)


def calendar_fields(time_ns: Ints) -> tuple[Ints, ...]:
    """Return the year, month, day, hour, minute, and the nanoseconds into the minute."""
    moment = gpstime.to_datetime(time_ns)
    month = moment.astype("datetime64[M]")
    years, months = np.divmod(month.astype(np.int64), 12)
    days = (moment.astype("datetime64[D]") - month).astype(np.int64)
    minutes, rest_ns = np.divmod(time_ns % gpstime.DAY_NS, 60 * gpstime.SECOND_NS)
    return years + 1970, months + 1, days + 1, minutes // 60, minutes % 60, rest_ns


_ZERO, _MINUS, _POINT = b"0-."
_HEX_DIGITS = np.frombuffer(b"0123456789ABCDEF", np.uint8)


def integers(values: Ints, width: int, least_digits: int = 1) -> Array:
    """Write whole numbers aligned to the right, with leading zeros up to `least_digits`."""
    rest, sign_due = np.abs(values), values < 0
    column = np.empty((len(values), width), np.uint8)
    for place in range(width):
        shown = (rest > 0) | (place < least_digits)
        higher = rest // 10
        digit = (rest - higher * 10).astype(np.uint8) + np.uint8(_ZERO)
        filler = np.where(sign_due, np.uint8(_MINUS), np.uint8(BLANK))
        column[:, -1 - place] = np.where(shown, digit, filler)
        rest, sign_due = higher, sign_due & shown
    if (too_wide := (rest > 0) | sign_due).any():
        raise ValueError(f"the digits {values[too_wide][0]} do not fit {width} columns")
    return column


def decimals(counts: Ints, width: int, places: int) -> Array:
    """Write numbers given as counts of their last place."""
    return np.insert(integers(counts, width - 1, places + 1), width - 1 - places, _POINT, axis=1)


def hexadecimal(data: Array) -> Array:
    nibbles = np.stack([data >> 4, data & 15], axis=2)
    return _HEX_DIGITS[nibbles.reshape(len(data), 2 * data.shape[1])]


def side_by_side(*columns: Array | bytes) -> Array:
    """Join columns of text, where bytes stand for one that is the same on every line."""
    count = next(len(each) for each in columns if not isinstance(each, bytes))
    return np.hstack(
        [
            np.broadcast_to(np.frombuffer(each, np.uint8), (count, len(each)))
            if isinstance(each, bytes)
            else each
            for each in columns
        ]
    )


def as_text(lines: Array) -> bytes:
    """Join lines without trailing blanks, and without the characters that are 0."""
    width = lines.shape[1]
    length = width - (lines[:, ::-1] != BLANK).argmax(axis=1)
    ended = side_by_side(lines, bytes([_LINE_FEED]))
    kept = (np.arange(width + 1) < length[:, None]) & (ended != 0)
    kept[:, -1] = True
    return ended[kept].tobytes()
