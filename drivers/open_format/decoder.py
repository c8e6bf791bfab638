"""Reads the open format. An invalid message is left out whole, and costs no other."""

from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json

from drivers.decoder import InputError, Tally
from drivers.open_format import schema
from drivers.open_format.framing import Framer
from drivers.open_format.schema import SEQUENCE_KEY, TABLES, VERSION, VERSION_KEY, Invalid
from firmware_specs.sbas import frame, l5
from monitor.gpstime import SECOND_NS, describe
from monitor.records import Band, Epochs, Measurements, Records, SbasFrames
from monitor.table import Bools

#: The cause under which the tally counts gaps in the sequence numbers.
LOST_ON_LINK = "messages lost on the link"

_NO_RECORDS = Records()


class _Message(NamedTuple):
    number: int
    content: dict[str, Any]


class OpenFormatDecoder:
    def __init__(self) -> None:
        self.tally = Tally(formats={"open format"})
        self._framer = Framer(self.tally)
        self._has_read = False
        #: The latest sequence number, and the place in the stream of the message that bore it.
        self._latest: tuple[int, int] | None = None

    def feed(self, data: bytes) -> Records:
        return self._decode(self._framer.feed(data))

    def finish(self) -> Records:
        return self._decode(self._framer.feed(b"", final=True))

    def _decode(self, framed: list[tuple[int, bytes]]) -> Records:
        messages = [message for each in framed if (message := self._parse(*each))]
        if not messages:
            return _NO_RECORDS
        tables = self._read(messages).tables()
        if len(tables["sbas_frames"]):
            tables["sbas_frames"] = self._good_frames(tables["sbas_frames"])
        self.tally.frames_by_id += {name: len(table) for name, table in tables.items()}
        return Records(**tables)

    def _parse(self, number: int, text: bytes) -> _Message | None:
        try:
            content = from_json(text)
        except ValueError as error:
            self.tally.skip("messages that are not JSON", f"message {number}: {error}")
            return None
        version = schema.as_whole(content.pop(VERSION_KEY, None))
        if type(version) is not int or version < 1:
            self.tally.skip(f'messages without "{VERSION_KEY}": {VERSION}', f"message {number}")
            return None
        if version > VERSION:
            self._refuse_version(number, version)
            return None
        self._has_read = True
        if type(sequence := schema.as_whole(content.get(SEQUENCE_KEY))) is int:
            del content[SEQUENCE_KEY]
            self._follow(number, sequence)
        return _Message(number, content)

    def _refuse_version(self, number: int, version: int) -> None:
        advice = f"this sbas-hil reads up to version {VERSION}. Upgrade it, or send that version."
        if not self._has_read:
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

    def _read(self, messages: list[_Message]) -> Records:
        """All at once for speed, and by halves to find an invalid one."""
        try:
            return _as_records([message.content for message in messages])
        except Invalid as error:
            if len(messages) == 1:
                self.tally.skip("invalid messages", f"message {messages[0].number}: {error}")
                return _NO_RECORDS
        half = len(messages) // 2
        return Records.join([self._read(messages[:half]), self._read(messages[half:])])

    def _good_frames(self, frames: SbasFrames) -> SbasFrames:
        good = frame.crc_is_good(frames.bits)
        self.tally.sbas_crc_failures += int(np.count_nonzero(~good))
        self._skip_frames("SBAS frames with a bad CRC", frames, ~good)
        phase = frame.l1_preamble_phase(frames.bits)
        is_l1 = good & (frames.band == Band.L1)
        self._skip_frames("L1 frames without an L1 preamble", frames, is_l1 & (phase < 0))
        good &= ~is_l1 | (phase >= 0)
        is_l1 &= good
        contradicted = is_l1 & (frames.bits[:, 0] != frame.l1_preamble(frames.time_ns // SECOND_NS))
        cause = "time tags that the preamble contradicts (the frames were kept)"
        self._skip_frames(cause, frames, contradicted)
        types = frame.l1_message_type(frames.bits[is_l1])
        self.tally.sbas_frames.update(zip(frames.geo[is_l1].tolist(), types.tolist(), strict=True))
        l5_frames = frames[good & ~is_l1]
        types = l5.message_type(l5_frames.bits)
        self.tally.sbas_l5_frames.update(zip(l5_frames.geo.tolist(), types.tolist(), strict=True))
        return frames[good]

    def _skip_frames(self, cause: str, frames: SbasFrames, which: Bools) -> None:
        for geo, time_ns in zip(frames.geo[which], frames.time_ns[which], strict=True):
            self.tally.skip(cause, f"PRN {geo} at {describe(time_ns)}")


def _as_records(contents: list[dict[str, Any]]) -> Records:
    parts: dict[str, list[Any]] = {}
    for content in contents:
        for name, given in _with_epochs(content).items():
            if name == SEQUENCE_KEY:
                raise Invalid(f"{SEQUENCE_KEY} must be a whole number")
            if name not in TABLES:
                raise schema.unknown("the key", name, [*TABLES, SEQUENCE_KEY])
            parts.setdefault(name, []).extend(_listed(given))
    tables = {name: schema.read_table(name, each) for name, each in parts.items()}
    return Records(**(_NO_RECORDS.tables() | tables))


def _listed(given: Any) -> list[Any]:
    return given if type(given) is list else [given]


def _with_epochs(content: dict[str, Any]) -> dict[str, Any]:
    """Measurements imply their epochs."""
    measurements, epochs = content.get("measurements"), content.get("epochs")
    if measurements is None or _is_same_epoch(measurements, epochs):
        return content
    stated = _moments(schema.read_table("epochs", _listed([] if epochs is None else epochs)))
    implied = _moments(schema.read_table("measurements", _listed(measurements)))
    moments = [{"time_ns": time_ns, "receiver": each} for time_ns, each in sorted(stated | implied)]
    return content | {"epochs": moments}


def _is_same_epoch(measurements: Any, epochs: Any) -> bool:
    return (
        type(measurements) is type(epochs) is dict
        and type(epochs.get("time_ns")) is type(epochs.get("receiver", 0)) is int
        and all(measurements.get(key, 0) == epochs.get(key, 0) for key in ("time_ns", "receiver"))
    )


def _moments(table: Epochs | Measurements) -> set[tuple[int, int]]:
    return set(zip(table.time_ns.tolist(), table.receiver.tolist(), strict=True))
