"""Defines what every decoder does: it turns bytes into records, without I/O."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import webencodings

from monitor.gnss.records import Records
from monitor.gnss.table import Ints

#: Places kept for each kind of damage. The count goes on beyond it.
MAX_PLACES = 5
#: The cause under which a tally counts gaps in the sequence numbers of messages.
LOST_ON_LINK = "messages lost on the link"
_NOTHING = Records()
#: Files that were joined have a mark inside, and pasted text has typeset characters.
_PLAIN_CHARACTERS = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\xa0": " ", "\N{MINUS SIGN}": "-"}
_COMPRESSION_MARKS = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "compress (.Z)": rb"\x1f\x9d[\x89-\x90]",
}


def compression_of(head: bytes) -> str | None:
    """Name the compression that a file's first bytes show, which no decoder can read."""
    return next((name for name, mark in _COMPRESSION_MARKS.items() if re.match(mark, head)), None)


class PlainText:
    """Turns a stream of text into UTF-8 with line feeds, which is what the text decoders take.

    A byte-order mark is honoured, and all else is UTF-8. A byte that is not becomes U+FFFD, so
    a line of data that holds one cannot be read, and is reported by its number.
    """

    def __init__(self) -> None:
        self._decoder = webencodings.IncrementalDecoder("utf-8")
        self._after_return = False

    def feed(self, data: bytes, final: bool = False) -> bytes:
        if not (text := self._decoder.decode(data, final)):
            return b""
        # A carriage return ends its line at once, since a device may wait for our reply to it.
        text = text.removeprefix("\n") if self._after_return else text
        self._after_return = text.endswith("\r")
        for old, new in _PLAIN_CHARACTERS.items():
            text = text.replace(old, new) if old[0] in text else text
        return text.encode()


class InputError(Exception):
    """The input cannot be used. The message names the file, the place and the cause."""


@dataclass
class Tally:
    """Counts what a decoder has met so far.

    Like the records, it does not depend on how bytes were cut.
    """

    formats: set[str] = field(default_factory=set)
    #: Frames with a good checksum by their id; for a text file, records by their kind.
    frames_by_id: Counter[str] = field(default_factory=Counter)
    bytes_outside_frames: int = 0
    nmea_sentences: int = 0
    #: Receiver frames whose own checksum failed, and SBAS frames whose CRC-24Q failed.
    checksum_failures: int = 0
    sbas_crc_failures: int = 0
    #: Good SBAS L1 frames by (PRN, message type), also those that could not be given a time.
    sbas_frames: Counter[tuple[int, int]] = field(default_factory=Counter)
    #: Good SBAS L5 frames that have a time, likewise.
    sbas_l5_frames: Counter[tuple[int, int]] = field(default_factory=Counter)
    #: Whatever else was passed over, by a cause in plain words, and the first places of each.
    skipped: Counter[str] = field(default_factory=Counter)
    places: dict[str, list[str]] = field(default_factory=dict)
    #: What the user should be told once, such as an assumption that had to be made.
    notes: list[str] = field(default_factory=list)
    #: Whether the stream does not state its date, and none was given.
    lacks_date: bool = False
    #: What the first RINEX header says of the station: its name, and its position in ECEF.
    marker_name: str = ""
    header_position_m: tuple[float, ...] = ()
    #: From there to the antenna: up, east and north.
    antenna_offset_m: tuple[float, ...] = ()

    def add(self, other: "Tally", name: str = "") -> None:
        """Count in another tally, such as that of the member of an archive with this name."""
        for key, theirs in vars(other).items():
            if isinstance(theirs, bool):
                vars(self)[key] |= theirs
            elif isinstance(theirs, int):
                vars(self)[key] += theirs
            elif isinstance(theirs, set | Counter):
                vars(self)[key].update(theirs)
            elif isinstance(theirs, str | tuple):
                vars(self)[key] = vars(self)[key] or theirs
        for cause, places in other.places.items():
            named = [f"{name}, {place}" if name else place for place in places]
            self.places[cause] = [*self.places.get(cause, []), *named][:MAX_PLACES]
        self.notes += [note for note in other.notes if note not in self.notes]

    def skip(self, cause: str, place: str = "", count: int = 1) -> None:
        """Count input that was passed over. A place reads like `line 12` or `byte 4096`."""
        if count:
            self.skipped[cause] += count
            places = self.places.setdefault(cause, [])
            if place and len(places) < MAX_PLACES:
                places.append(place)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


#: Tables by their names in `Records`, each with the places in the input that complete its rows.
Placed = dict[str, tuple[Ints, Any]]


def in_sequence(parts: Sequence[Placed]) -> Placed:
    """Join the tables of successive stretches of input."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        places = [part[name][0] for part in parts if name in part]
        tables = [part[name][1] for part in parts if name in part]
        joined[name] = np.concatenate(places), tables[0].join(tables)
    return joined


class Pieces:
    """Holds the records of several pieces of input, and knows which piece completed each row."""

    def __init__(
        self, tables: Placed, limits: Sequence[int], lost_messages: Mapping[int, int] | None = None
    ) -> None:
        """Each piece has a limit: the places of its rows lie before that."""
        self.count = len(limits)
        ends = np.append(-1, limits)
        #: By name: the table, and the row at which each piece begins, with its end as the last.
        self.tables = {
            name: (table, places.searchsorted(ends))
            for name, (places, table) in tables.items()
            if len(places)
        }
        #: How many messages a piece showed to be missing, by the number of the piece.
        self.lost_messages = lost_messages or {}

    def records(self, piece: int) -> Records:
        if self.count == 1:
            return _NOTHING.with_tables({name: table for name, (table, _) in self.tables.items()})
        return _NOTHING.with_tables(
            {name: table[at[piece] : at[piece + 1]] for name, (table, at) in self.tables.items()}
        )


class Decoder(Protocol):
    """Turns one stream into records. Needing more bytes is normal; its buffer is bounded.

    Damage costs only the damaged part and goes into the tally. `InputError` is for a stream of
    which nothing further can be read; its message starts with the place, and the caller adds
    the name of the source.

    A format that is sent in many small pieces also has `feed_pieces`, which turns a list of them
    into `Pieces`. That may be called while its `takes_pieces` is true, and never raises.
    """

    tally: Tally

    def feed(self, data: bytes) -> Records:
        """Return the records that these bytes complete."""

    def finish(self) -> Records:
        """Return what was still held back, at the end of the input."""
