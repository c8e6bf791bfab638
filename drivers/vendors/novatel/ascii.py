"""Reads NovAtel's ASCII logs, by putting the binary form of each in its place."""

import re
import struct
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from drivers.vendors.framer import BAD_CHECK
from drivers.vendors.stream import ReceiverDecoder
from firmware_specs import novatel
from firmware_specs.bytefields import dtype_of, size_of
from firmware_specs.checksums import crc32
from firmware_specs.novatel import LogId
from monitor.gnss.records import Records

MAX_LOG_BYTES = 1 << 16

_TEXT = rb"[ -\"$-)+-~]"  # Neither the mark that begins a log nor the one that ends it.
_LOG = re.compile(
    rb"#(([A-Z0-9]{1,40})A(?:_(\d))?,%b{0,%d})\*([0-9A-Fa-f]{8})" % (_TEXT, MAX_LOG_BYTES)
)
_UNFINISHED = re.compile(rb"#%b{0,%d}(\*[0-9A-Fa-f]{0,7})?" % (_TEXT, MAX_LOG_BYTES + 45))
_BEGUN = re.compile(rb"#[A-Z0-9]{1,40}A(_\d)?,\w{1,20},")
_ANY_OTHER_WORD = 0xFF
_WORD_FIELDS = ("status", "type", "datum", "anti_spoofing")

Fields = Iterator[str]


class AsciiDecoder:
    """A `Decoder` for a stream with ASCII logs. Binary frames between them are read too."""

    def __init__(self, binary: ReceiverDecoder, offset: int = 0, passed_bytes: int = 0) -> None:
        """It may take over at an `offset`, where `binary` has passed over a log's first bytes."""
        self.binary, self._passed_bytes = binary, passed_bytes
        self.tally = self.binary.tally
        self._rest = b""
        self._offset = offset

    def feed(self, data: bytes) -> Records:
        return self.binary.feed(self.as_binary(data))

    def as_binary(self, data: bytes) -> bytes:
        """Take the next bytes, and return what `binary` is to be fed for them."""
        text = self._rest + data
        last = text.rfind(b"#")
        whole = last if last >= 0 and _UNFINISHED.fullmatch(text, last) else len(text)
        self._rest = text[whole:]
        return self._converted(text[:whole])

    def finish(self) -> Records:
        return Records.join([self.binary.feed(self._converted(self._rest)), self.binary.finish()])

    def _converted(self, text: bytes) -> bytes:
        """Each log keeps its length if it can, so that the places of damage are the file's."""
        parts, done = [], 0
        for begun in _BEGUN.finditer(text):
            place = f"byte {self._offset + begun.start()}"
            if not (log := _LOG.match(text, begun.start())):
                self.tally.skip("ASCII logs that are cut short or too long", place)
                continue
            frame = self._frame(log, place)
            parts += [text[done : log.start()], frame.ljust(len(log[0]) - self._passed_bytes)]
            done, self._passed_bytes = log.end(), 0
            self.tally.bytes_outside_frames -= max(len(log[0]) - len(frame), 0) if frame else 0
        self._offset += len(text)
        return b"".join([*parts, text[done:]])

    def _frame(self, log: re.Match[bytes], place: str) -> bytes:
        name = log[2].decode()
        if crc32(log[1]) != int(log[4], 16):
            self.tally.checksum_failures += 1
            self.tally.skip(BAD_CHECK, place)
        elif name not in LogId.__members__:
            self.tally.formats.add("novatel")
            self.tally.frames_by_id[name] += 1
        else:
            try:
                return _binary_form(LogId[name], int(log[3] or 0), log[1].decode())
            except (ValueError, OverflowError, StopIteration, struct.error):
                self.tally.skip(f"{name}A: its fields cannot be read", place)
        return b""


def _binary_form(number: LogId, antenna: int, text: str) -> bytes:
    head, body_text = text.split(";", 1)
    time_status, week, tow_s = head.split(",")[4:7]
    body = _body(number, body_text.split(","))
    header = np.zeros((), dtype_of(novatel.HEADER))
    header["sync"], header["header_bytes"] = list(novatel.SYNC), size_of(novatel.HEADER)
    header["id"], header["type"], header["body_bytes"] = int(number), antenna, len(body)
    header["week"], header["tow_ms"] = int(week), round(float(tow_s) * 1000)
    status = novatel.TimeStatus
    header["time_status"] = status.UNKNOWN if time_status == "UNKNOWN" else status.FINE_STEERING
    frame = header.tobytes() + body
    return frame + struct.pack("<I", crc32(frame))


def _body(number: LogId, fields: list[str]) -> bytes:
    if number in novatel.ASCII_LAYOUTS:
        return _packed(*novatel.ASCII_LAYOUTS[number], iter(fields))
    count, rest = struct.pack("<I", int(fields[0])), fields[1:]
    if number is LogId.RANGE:
        entries, size = iter(rest), len(novatel.RANGE_SIGNAL.subcons)
        packed = [_packed(novatel.RANGE_SIGNAL, (), entries) for _ in range(len(rest) // size)]
        return b"".join([count, *packed])
    if number in (LogId.ALLSQMI, LogId.ALLSQMQ):
        return count + struct.pack(f"<{len(rest)}i", *map(int, rest))
    # The compressed ranges are in hex. Of the other logs, the reader needs only to hear.
    return count + bytes.fromhex("".join(rest)) if "RANGECMP" in number.name else b""


def _packed(layout: Any, padding: tuple[int, ...], fields: Fields) -> bytes:
    form, readers = _plan(layout, padding)
    return form.pack(*[read(fields) for read in readers])


@cache
def _plan(layout: Any, padding: tuple[int, ...]) -> tuple[struct.Struct, list[Callable]]:
    """Return a layout's binary form, and what takes each of its values from the fields."""
    form, readers, skipped = "<", list[Callable](), iter(padding)
    for member in layout.subcons:
        if not member.name or member.name == "base":  # That is a quoted name, of no use here.
            count = 1 if member.name else next(skipped)
            form += f"{member.sizeof()}s"
            readers.append(lambda fields, count=count: _passed_over(fields, count))
            continue
        kind = dtype_of(member.subcon)
        if kind.shape and kind.base == np.uint8:
            form += f"{kind.itemsize}s"
            readers.append(lambda fields, size=kind.itemsize: _octets(fields, size))
            continue
        convert: Callable[[str], Any] = float if kind.base.kind == "f" else int
        if member.name in _WORD_FIELDS:
            convert = _hex if layout is novatel.RANGE_SIGNAL else _word
        count = kind.itemsize // kind.base.itemsize
        form += kind.base.char * count
        readers += [lambda fields, convert=convert: convert(next(fields))] * count
    return struct.Struct(form), readers


def _passed_over(fields: Fields, count: int) -> bytes:
    next(islice(fields, count, count), None)
    return b""


def _hex(field: str) -> int:
    return int(field, 16)


def _word(field: str) -> int:
    return novatel.ASCII_WORDS.get(field, _ANY_OTHER_WORD)


def _octets(fields: Fields, size: int) -> bytes:
    """Join fields of hex digits until they fill so many bytes."""
    digits = ""
    while len(digits) < 2 * size:
        digits += next(fields)
    if len(digits) != 2 * size:
        raise ValueError(digits)
    return bytes.fromhex(digits)
