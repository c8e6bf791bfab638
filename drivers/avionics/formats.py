"""The formats of answers by name, and their recognition by content."""

from collections.abc import Callable, Mapping
from operator import methodcaller
from typing import Literal, NamedTuple

from drivers.avionics import arinc429, gdl90, named, nmea, vendor
from drivers.avionics.arinc429 import ArincReader, Wiring
from drivers.avionics.reader import Reader
from monitor.bench.answers import UNTIMED_NS, Answer

FormatName = Literal["auto", "arinc429", "gdl90", "nmea", "vendor", "csv", "json"]

#: A format must show itself within this many bytes.
HEAD_BYTES = 1 << 16
_TRIAL_BYTES = 1 << 10
#: Half of all noise has good parity, so ARINC 429 needs more evidence than the others.
_ARINC_DAMAGE_SHARE = 0.1


class Encoding(NamedTuple):
    encode: Callable[[Answer], bytes]
    header: bytes = b""


ENCODINGS = {
    "json": Encoding(named.encode_json),
    "csv": Encoding(named.encode_csv, named.CSV_HEADER),
    "arinc429": Encoding(arinc429.encode),
    "gdl90": Encoding(gdl90.encode),
    "nmea": Encoding(nmea.encode),
    "vendor": Encoding(vendor.encode_sbf),
}


class Dialect(NamedTuple):
    """What is known of a device's output beforehand."""

    format: FormatName = "auto"
    names: Mapping[str, str] = {}
    vendor_levels: bool = False
    arinc_error_flag: bool = False
    arinc_first_label: int | None = None


def _candidates(dialect: Dialect, near_ns: int) -> list[Reader]:
    wirings = [
        Wiring(framing, label_reversed, dialect.arinc_error_flag)
        for framing in ("hex", "little", "big")
        for label_reversed in (False, True)
    ]
    readers: dict[str, list[Reader]] = {
        "json": [named.JsonReader(near_ns, dialect.names)],
        "csv": [named.CsvReader(near_ns, dialect.names)],
        "nmea": [nmea.NmeaReader(near_ns)],
        "gdl90": [gdl90.Gdl90Reader(near_ns)],
        "vendor": [vendor.VendorReader(near_ns, dialect.vendor_levels)],
        "arinc429": [ArincReader(near_ns, each, dialect.arinc_first_label) for each in wirings],
    }
    return [r for name, each in readers.items() if dialect.format in ("auto", name) for r in each]


class AnswerStream:
    """Feeds every reader that may fit, until one of them has found an answer."""

    def __init__(self, dialect: Dialect, near_ns: int) -> None:
        self.reader: Reader | None = None
        self.size_bytes = 0
        self._start = b""
        self._candidates = _candidates(dialect, near_ns)

    @property
    def answers(self) -> list[Answer]:
        return self.reader.answers if self.reader else []

    @property
    def first_damage(self) -> str:
        """Of the format that was found or declared, or that the first bytes suggest."""
        suggested = [each for each in self._candidates if each.recognises(self._start)]
        likely = suggested or self._candidates
        reader = self.reader or (likely[0] if len(likely) == 1 else None)
        return reader.first_damage if reader else ""

    def feed(self, data: bytes, arrived_ns: int = UNTIMED_NS) -> None:
        while data and not self.reader and self.size_bytes < HEAD_BYTES:
            piece, data = data[:_TRIAL_BYTES], data[_TRIAL_BYTES:]
            self.size_bytes += len(piece)
            self._start = (self._start + piece)[:_TRIAL_BYTES]
            self._try(methodcaller("feed", piece, arrived_ns))
        self.size_bytes += len(data)
        if self.reader and data:
            self.reader.feed(data, arrived_ns)

    def finish(self) -> None:
        if self.reader:
            self.reader.finish()
        else:
            self._try(Reader.finish)

    def _try(self, step: Callable[[Reader], None]) -> None:
        for reader in self._candidates:
            step(reader)
        self.reader = next(filter(self._convinces, self._candidates), None)

    def _convinces(self, reader: Reader) -> bool:
        doubtful = reader.damaged_bytes > _ARINC_DAMAGE_SHARE * self.size_bytes
        return bool(reader.answers) and not (isinstance(reader, ArincReader) and doubtful)
