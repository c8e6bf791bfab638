"""Reads and writes our open format: records as JSON objects. See docs/reference/open-format.md."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

from drivers.decoder import LOST_ON_LINK, InputError, Pieces, Placed, Tally, in_sequence
from drivers.formats import open_schema
from drivers.formats.json_objects import JsonFramer
from drivers.formats.open_schema import SEQUENCE_KEY, TABLES, VERSION, VERSION_KEY, Invalid
from drivers.formats.sbas_text import CONTRADICTED, count_types, message_types
from firmware_specs.sbas import frame
from monitor.gnss.gpstime import SECOND_NS, describe
from monitor.gnss.records import Band, Epochs, Measurements, Records, SbasFrames, Taps, epoch_keys
from monitor.gnss.table import Array, Bools, Ints, Table

Content = dict[str, Any]


class _Message(NamedTuple):
    number: int
    piece: int
    content: Content


class OpenFormatDecoder:
    def __init__(self) -> None:
        self.tally = Tally(formats={"open format"})
        self._framer = JsonFramer(self.tally)
        #: Whether a message has been read. From then on nothing raises.
        self.takes_pieces = False
        #: The latest sequence number, and the place in the stream of the message that bore it.
        self._latest: tuple[int, int] | None = None

    def feed(self, data: bytes) -> Records:
        return self.feed_pieces([data]).records(0)

    def finish(self) -> Records:
        return self.feed_pieces([b""], final=True).records(0)

    def feed_pieces(self, pieces: Sequence[bytes], final: bool = False) -> Pieces:
        messages, lost, skipped = list[_Message](), {}, self.tally.skipped
        for piece, data in enumerate(pieces):
            lost_before = skipped.get(LOST_ON_LINK, 0)
            for number, text in self._framer.feed(data, final):
                if message := self._parse(number, piece, text):
                    messages.append(message)
            if count := skipped.get(LOST_ON_LINK, 0) - lost_before:
                lost[piece] = count
        tables = self._read(messages)
        if "sbas_frames" in tables:
            places, frames = tables["sbas_frames"]
            good = self._check_frames(frames)
            tables["sbas_frames"] = places[good], frames[good]
        self.tally.frames_by_id += {name: len(table) for name, (_, table) in tables.items()}
        return Pieces(tables, range(1, len(pieces) + 1), lost)

    def _parse(self, number: int, piece: int, text: bytes) -> _Message | None:
        try:
            content = from_json(text)
        except ValueError as error:
            self.tally.skip("messages that are not JSON", f"message {number}: {error}")
            return None
        version = open_schema.as_whole(content.pop(VERSION_KEY, None))
        if type(version) is not int or version < 1:
            self.tally.skip(f'messages without "{VERSION_KEY}": {VERSION}', f"message {number}")
            return None
        if version > VERSION:
            self._refuse_version(number, version)
            return None
        self.takes_pieces = True
        if type(sequence := open_schema.as_whole(content.get(SEQUENCE_KEY))) is int:
            del content[SEQUENCE_KEY]
            self._follow(number, sequence)
        return _Message(number, piece, content)

    def _refuse_version(self, number: int, version: int) -> None:
        advice = f"this sbas-hil reads up to version {VERSION}. Upgrade it, or send that version."
        if not self.takes_pieces:
            raise InputError(f"message {number}: the open format in version {version}; {advice}")
        self.tally.skip("messages of a newer version", f"message {number}")
        self.tally.note(f"Some messages are of a newer version of the open format; {advice}")

    def _follow(self, number: int, sequence: int) -> None:
        if self._latest:
            last_sequence, last_number = self._latest
            # Messages that came but could not be read were not lost on the link.
            lost = (sequence - last_sequence) - (number - last_number)
            self.tally.skip(LOST_ON_LINK, f"before message {number}", max(lost, 0))
            if sequence <= last_sequence:
                self.tally.skip("restarts of the sequence numbers", f"message {number}")
        self._latest = sequence, number

    def _read(self, messages: list[_Message]) -> Placed:
        """Read the messages all at once for speed, and by halves to find an invalid one."""
        try:
            return _as_tables(messages)
        except Invalid as error:
            if len(messages) == 1:
                self.tally.skip("invalid messages", f"message {messages[0].number}: {error}")
                return {}
        half = len(messages) // 2
        return in_sequence([self._read(messages[:half]), self._read(messages[half:])])

    def _check_frames(self, frames: SbasFrames) -> Bools:
        good = frame.crc_is_good(frames.bits)
        self.tally.sbas_crc_failures += int(np.count_nonzero(~good))
        self._skip_frames("SBAS frames with a bad CRC", frames, ~good)
        phase = frame.l1_preamble_phase(frames.bits)
        is_l1 = good & (frames.band == Band.L1)
        self._skip_frames("L1 frames without an L1 preamble", frames, is_l1 & (phase < 0))
        good &= ~is_l1 | (phase >= 0)
        is_l1 &= good
        contradicted = is_l1 & (frames.bits[:, 0] != frame.l1_preamble(frames.time_ns // SECOND_NS))
        self._skip_frames(CONTRADICTED, frames, contradicted)
        frames = frames[good]
        count_types(frames.geo, message_types(frames.bits, frames.band), ~is_l1[good], self.tally)
        return good

    def _skip_frames(self, cause: str, frames: SbasFrames, which: Bools) -> None:
        for geo, time_ns in zip(frames.geo[which], frames.time_ns[which], strict=True):
            self.tally.skip(cause, f"PRN {geo} at {describe(time_ns)}")


def _as_tables(messages: list[_Message]) -> Placed:
    """The place of a row is the number of its piece."""
    parts: dict[str, list[Any]] = {}
    pieces: dict[str, list[int]] = {}
    for _, piece, content in messages:
        for name, given in _with_epochs(content).items():
            if name == SEQUENCE_KEY:
                raise Invalid(f"{SEQUENCE_KEY} must be a whole number")
            if name not in TABLES:
                raise open_schema.unknown("the key", name, [*TABLES, SEQUENCE_KEY])
            parts.setdefault(name, []).extend(objects := _listed(given))
            pieces.setdefault(name, []).extend([piece] * len(objects))
    tables = {}
    for name, objects in parts.items():
        table, counts = open_schema.read_table(name, objects)
        tables[name] = np.array(pieces[name], np.int64).repeat(np.array(counts, np.int64)), table
    return tables


def _listed(given: Any) -> list[Any]:
    return given if type(given) is list else [given]


def _with_epochs(content: Content) -> Content:
    """Measurements imply their epochs."""
    measurements, epochs = content.get("measurements"), content.get("epochs")
    if measurements is None or _is_same_epoch(measurements, epochs):
        return content
    stated, _ = open_schema.read_table("epochs", _listed([] if epochs is None else epochs))
    implied, _ = open_schema.read_table("measurements", _listed(measurements))
    keys = sorted({*epoch_keys(stated), *epoch_keys(implied)})
    return content | {"epochs": [{"time_ns": time_ns, "receiver": each} for time_ns, each in keys]}


def _is_same_epoch(measurements: Any, epochs: Any) -> bool:
    return (
        type(measurements) is type(epochs) is dict
        and type(epochs.get("time_ns")) is type(epochs.get("receiver", 0)) is int
        and all(measurements.get(key, 0) == epochs.get(key, 0) for key in ("time_ns", "receiver"))
    )


class OpenFormatEncoder:
    """Messages go out in the order in which a live source would have them, and are numbered.

    The bytes are the same for any length of block, if blocks are cut by `known_ns` where a
    table has it and else by `time_ns`.
    """

    def __init__(self) -> None:
        self._sequence = 0

    def encode(self, records: Records) -> bytes:
        return b"".join(self.messages(records))

    def messages(self, records: Records) -> list[bytes]:
        """Return messages that each end with a line feed, and can be sent as they are."""
        return self.timed(records)[1]

    def timed(self, records: Records) -> tuple[Ints, list[bytes]]:
        """Return the moment at which each message is sent, and the messages."""
        tables = records.tables()
        epochs, measurements = tables.pop("epochs"), tables.pop("measurements")
        contents: list[Content] = []
        due_ns = []
        for name, table in tables.items():
            starts = _run_starts(table) if name == "taps" else np.arange(len(table))
            contents += [{name: each} for each in _objects(table, starts)]
            due_ns.append(getattr(table, "known_ns", table.time_ns)[starts])
        # An epoch comes after all else of its time, since a reader may close that time on it.
        contents += _epoch_contents(epochs, measurements)
        due_ns.append(epochs.time_ns)
        in_table_order = np.concatenate([np.maximum.accumulate(each) for each in due_ns])
        order = np.argsort(in_table_order, kind="stable")
        return in_table_order[order], [self._line(contents[index]) for index in order.tolist()]

    def _line(self, content: Content) -> bytes:
        text = to_json({VERSION_KEY: VERSION, SEQUENCE_KEY: self._sequence, **content})
        self._sequence += 1
        return text.replace(b"NaN", b"null").replace(b"Infinity", b"1e999") + b"\n"


def _run_starts(table: Measurements | Taps) -> Ints:
    """Find where each run of rows of one time and receiver starts."""
    changes = (np.diff(table.time_ns) != 0) | (np.diff(table.receiver) != 0)
    return np.flatnonzero(np.append(len(table) > 0, changes))


def _epoch_contents(epochs: Epochs, measurements: Measurements) -> list[Content]:
    contents = [{"epochs": each} for each in _objects(epochs, np.arange(len(epochs)))]
    epoch = _epoch_of_each(measurements, epochs)
    order = np.argsort(epoch, kind="stable")
    filled, starts = np.unique(epoch[order], return_index=True)
    for index, each in zip(filled.tolist(), _objects(measurements[order], starts), strict=True):
        contents[index]["measurements"] = each
    return contents


def _epoch_of_each(measurements: Measurements, epochs: Epochs) -> Ints:
    """Times may repeat or run backwards, so both tables are walked in their order."""
    places: dict[tuple[int, int], list[int]] = {}
    for index, key in enumerate(epoch_keys(epochs)):
        places.setdefault(key, []).append(index)
    starts, found = _run_starts(measurements), [0]
    for key in epoch_keys(measurements[starts]):
        if key not in places:
            raise ValueError("measurements must come with their row of epochs")
        found.append(places[key][min(bisect_left(places[key], found[-1]), len(places[key]) - 1)])
    return np.repeat(np.array(found[1:], np.int64), np.diff(starts, append=len(measurements)))


def _objects(table: Table, starts: Ints) -> list[Content]:
    """Make an object for each run of rows.

    A constant column is one value, or left out if default.
    """
    objects: list[Content] = [{} for _ in starts]
    if not objects:
        return objects
    stops = np.append(starts[1:], len(table))
    for name, (_, _, fill) in table.layout().items():
        column = getattr(table, name)
        same = _same(column, np.repeat(column[starts], stops - starts, axis=0))
        # One column stays a list, to give the number of rows.
        constant = np.logical_and.reduceat(same, starts) & ((name != "sat") | (stops - starts == 1))
        single = constant if fill is None else constant & ~_same(column[starts], np.array([fill]))
        values = open_schema.as_json(name, column[starts[single]])
        for index, value in zip(np.flatnonzero(single).tolist(), values, strict=True):
            objects[index][name] = value
        values = open_schema.as_json(name, column) if not constant.all() else []
        varied = np.flatnonzero(~constant)
        for index, start, stop in np.column_stack([varied, starts[varied], stops[varied]]).tolist():
            objects[index][name] = values[start:stop]
    return objects


def _same(one: Array, other: Array) -> Array:
    same = (one == other) | ((one != one) & (other != other))
    return same.reshape(len(same), -1).all(axis=1)
