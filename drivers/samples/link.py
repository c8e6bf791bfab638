"""Samples as a link that gives taps in the open format.

A run so records and replays a few kilobytes a second of taps, and not the samples.
"""

import math

from drivers.decoder import InputError
from drivers.open_format import OpenFormatEncoder
from drivers.samples.recognition import split_query
from drivers.samples.records import TapMaker, describe_loss
from drivers.samples.source import SampleSource
from drivers.transports.link import EndOfStream, Link, LinkError, LinkLost
from monitor.correlator.bank import Loss


class CorrelatingLink(Link):
    slack_s = math.inf
    two_way = False

    def __init__(self, text: str) -> None:
        place, options = split_query(text)
        is_stream = place == "-" or ("://" in place and not place.startswith("file://"))
        self._starts_now = is_stream and "start" not in options
        try:
            self._source = SampleSource(text, {"start": "now"} if self._starts_now else {})
        except InputError as error:
            raise LinkError(str(error)) from None
        self.url = self._source.listens_at or self._source.name
        self._maker, self._encoder = TapMaker(self._source), OpenFormatEncoder()
        self._notices: list[tuple[str, str]] = []
        self._notes_told = 0
        self._has_failed = False
        if self._source.listens_at:
            self._notices.append(("listening", self.url))
        if self._starts_now:
            self._source.tally.note(
                "The samples carry no time, so the first gets the computer's time of its arrival."
            )

    def read(self, timeout_s: float) -> bytes:
        source = self._source
        if self._has_failed or (source.has_ended and source.file):
            raise EndOfStream
        if source.has_ended:
            raise LinkLost("the sender of the samples went away")
        try:
            outcomes = source.read(timeout_s)
        except InputError as error:
            self._notices.append(("unreadable", str(error)))
            self._has_failed = not source.has_ended
            return b""
        self._notices += [("lock_lost", describe_loss(o)) for o in outcomes if isinstance(o, Loss)]
        records = self._maker.records(outcomes)
        return self._encoder.encode(records) if records else b""

    def wait_for_peer(self, timeout_s: float) -> bool:
        return bool(self._source.file or self._source.correlation.time_s or self._notices)

    def take_notices(self) -> list[tuple[str, str]]:
        notes = self._source.tally.notes[self._notes_told :]
        self._notes_told += len(notes)
        notices, self._notices = self._notices, []
        return notices + [("samples_note", note) for note in notes]

    def write(self, data: bytes, timeout_s: float) -> int:
        return 0

    def close(self) -> None:
        self._source.close()
