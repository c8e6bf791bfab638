"""Cuts a stream into numbered lines. Every format made of lines reads through here."""

import codecs
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drivers.decoder import MAX_PLACES, Tally
from drivers.text.encoding import PlainText
from monitor.kernels import kernel
from monitor.records import Records
from monitor.table import Array, Bools, Ints

MAX_LINE_BYTES = 16_384
NO_RECORDS = Records()

BLANK = ord(" ")
_LINE_FEED = ord("\n")
_HASH, _PERCENT, _SLASH = b"#%/"
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}".encode()


@dataclass(frozen=True)
class Lines:
    """Lines as places in one text, without trailing blanks."""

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

    def spans(self) -> tuple[Array, Ints, Ints]:
        """The text, the starts and the ends, as compiled code takes them."""
        return np.frombuffer(self.text, np.uint8), self.start, self.end

    def filled(self) -> Self:
        """Without the blank lines."""
        is_filled = self.end > self.start
        return self if is_filled.all() else self[is_filled]

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Each line's number and text, one character to a byte."""
        for number, start, end in zip(
            self.number.tolist(), self.start.tolist(), self.end.tolist(), strict=True
        ):
            yield number, self.text[start:end].decode("latin-1")

    def after(self, earlier: Self) -> Self:
        """The earlier lines, then these."""
        if not len(earlier):
            return self
        kept = [text.encode("latin-1") for _, text in earlier.numbered()]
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


@kernel()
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


class LineSplitter:
    """Drops comments and overlong lines. Blank lines stay, since they are data in RINEX 2."""

    def __init__(self, tally: Tally, keep_tabs: bool) -> None:
        self._tally = tally
        self._keep_tabs = keep_tabs
        self._plain = PlainText()
        self._rest = b""
        self._count = 0

    def feed(self, data: bytes) -> Lines:
        text = self._rest + self._plain.feed(data)
        whole = text.rfind(b"\n") + 1
        self._rest = text[whole : whole + MAX_LINE_BYTES + 1]
        return self._split(text) if whole else NO_LINES

    def finish(self) -> Lines:
        text, self._rest = self._rest + self._plain.feed(b"", final=True), b""
        if not text:
            return NO_LINES
        if text.endswith(b"\n"):
            return self._split(text)
        lines = self._split(text + b"\n")
        return replace(lines, unfinished=self._count)

    def _split(self, text: bytes) -> Lines:
        start, end = _bounds(text)
        number = self._count + 1 + np.arange(len(start))
        self._count += len(start)
        too_long = end - start > MAX_LINE_BYTES
        skip_lines(self._tally, f"lines longer than {MAX_LINE_BYTES} bytes", number[too_long])
        if b"\t" in text or not text.isascii():
            text = text.replace(codecs.BOM_UTF8, b"").replace(_NO_BREAK_SPACE, b" ")
            text = text if self._keep_tabs else text.expandtabs()
            start, end = _bounds(text)
        lines = Lines(text, start, end, number)
        dropped = _trim(*lines.spans()) | too_long
        return lines[~dropped] if dropped.any() else lines


def _bounds(text: bytes) -> tuple[Ints, Ints]:
    end = np.flatnonzero(np.frombuffer(text, np.uint8) == _LINE_FEED)
    return np.concatenate([[0], end[:-1] + 1]), end


class LineDecoder(ABC):
    """A `Decoder` of a format made of lines."""

    def __init__(self, format_name: str, keep_tabs: bool = False) -> None:
        self.tally = Tally(formats={format_name})
        self._splitter = LineSplitter(self.tally, keep_tabs)

    def feed(self, data: bytes) -> Records:
        lines = self._splitter.feed(data)
        return self._decode(lines, final=False) if len(lines) else NO_RECORDS

    def finish(self) -> Records:
        return self._decode(self._splitter.finish(), final=True)

    @abstractmethod
    def _decode(self, lines: Lines, final: bool) -> Records:
        """The records that these lines complete; when final, also those held back."""
