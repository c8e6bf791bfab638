"""Recognises a stream's format by its content, and hands the stream to that format's decoder."""

import re
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, cast

from drivers import foreign
from drivers.decoder import Decoder, InputError, Tally
from drivers.text.encoding import PlainText
from monitor.records import Records

if TYPE_CHECKING:
    from drivers.receivers.bank import DecoderBank
    from drivers.receivers.stream import ReceiverDecoder
    from firmware_specs.profile import Profile

#: A text format must show itself within this many bytes. Receiver frames may come any time.
HEAD_BYTES = 1 << 16

_RECEIVER = "drivers.receivers.stream:ReceiverDecoder"
_NAVIGATION = "drivers.rinex.navigation:NavigationDecoder"
_RINEX = rb"^[ \t]*\d(\.\d*)?[ \t]+%b.{0,60}?RINEX VERSION / TYPE"
#: What shows each format, and its decoder. Decoders are imported when they are needed.
_EVIDENCE = {
    rb"^[ \t]*(\d{1,4}[ \t]+){8}[0-9A-Fa-f]{63}": "drivers.text.ems:EmsDecoder",
    rb"^[ \t]*(\d{1,6}[ \t]+){3}\d\d?[ \t]*:[ \t]*[0-9A-Fa-f]{58}": "drivers.text.sbs:SbsDecoder",
    rb"^[ \t]*([\d.]{1,10}[ \t]+){3}[Ll][15][ \t]+\d\d?[ \t]+[0-9A-Fa-f]{63}": (
        "drivers.text.banded:BandedDecoder"
    ),
    _RINEX % b"B": "drivers.text.rinex_b:RinexBDecoder",
    _RINEX % b"[Oo]": "drivers.rinex.observation:ObservationDecoder",
    _RINEX % b"[NnGHLEJ]": _NAVIGATION,
    rb"(?i)^(?=[^#%])(.{0,400}?[,;\t|])?[ \"']*in[ _-]phase[ \"']*[,;\t|\n]": (
        "drivers.text.taps:TapsDecoder"
    ),
    rb'"sbas_hil"\s*:': "drivers.open_format:OpenFormatDecoder",
}
_NMEA = re.compile(rb"\$[A-Z]{4,6},[ -~]{0,120}?\*[0-9A-Fa-f]{2}")
#: So many sentences show a receiver, whose decoder counts them while it waits for frames.
_NMEA_EVIDENCE = 10
_NO_RECORDS = Records()


class AutoDecoder:
    """A `Decoder` of every format. The earliest evidence decides, however the bytes are cut."""

    def __init__(
        self,
        reference_week: int | None = None,
        profile: "Profile | None" = None,
        galileo: bool = True,
        banks: "list[DecoderBank] | None" = None,
    ) -> None:
        """Without `galileo`, a navigation file's many Galileo records are not parsed.

        Give one list as `banks` to all decoders that are to be fed together.
        """
        self._banks = banks
        self._galileo = galileo
        self.tally = Tally()
        self._reference_week = reference_week
        self._profile = profile
        self._head = b""
        self._format: str | None = None
        self._decoder: Decoder | None = None

    def feed(self, data: bytes) -> Records:
        earlier = self._head
        self._head += data[: HEAD_BYTES - len(earlier)]
        if self._decoder is None:
            self._format = _recognise(self._head)
            if self._format is None:
                return _NO_RECORDS
            self._decoder = self._make(self._format)
            data = earlier + data
        try:
            return self._decoder.feed(data)
        finally:
            self._copy_tally(self._decoder)

    @staticmethod
    def feed_together(pieces: Sequence[tuple["AutoDecoder", bytes]]) -> list[Records | None]:
        """What `feed` would give for each piece in turn, at a fraction of the cost.

        That works for receivers' binary streams, once recognised. The other pieces get None, and
        are still to be fed.
        """
        by_bank: dict[DecoderBank, dict[int, tuple[int, bytes]]] = defaultdict(dict)
        fed: dict[AutoDecoder, Decoder] = {}
        for index, (auto, data) in enumerate(pieces):
            if auto._format == _RECEIVER:
                auto._head += data[: HEAD_BYTES - len(auto._head)]
                fed[auto] = decoder = cast("ReceiverDecoder", auto._decoder)
                by_bank[decoder.bank][index] = decoder.stream, data
        decoded: dict[int, Records] = {}
        for bank, own in by_bank.items():
            decoded.update(zip(own, bank.feed(list(own.values())), strict=True))
        for auto, each in fed.items():
            auto._copy_tally(each)
        return [decoded.get(index) for index in range(len(pieces))]

    def finish(self) -> Records:
        held = _NO_RECORDS
        if self._decoder is None:
            self._format, self._decoder = _RECEIVER, self._make(_RECEIVER)
            held = self._decoder.feed(self._head)
        try:
            records = Records.join([held, self._decoder.finish()])
        finally:
            self._copy_tally(self._decoder)
        if self._format == _RECEIVER and not self.tally.frames_by_id:
            raise InputError(f"{self._what_was_found()} {foreign.WHAT_WE_READ}")
        return records

    def _make(self, format_decoder: str) -> Decoder:
        module, name = format_decoder.split(":")
        decoder = getattr(import_module(module), name)
        if format_decoder == _RECEIVER:
            return decoder(self._reference_week, self._profile, self._banks)
        return decoder(self._galileo) if format_decoder == _NAVIGATION else decoder()

    def _copy_tally(self, decoder: Decoder) -> None:
        """Ours stays one object, so that a caller may keep it from before the format is known."""
        vars(self.tally).update(vars(decoder.tally))

    def _what_was_found(self) -> str:
        found = foreign.describe(self._head, self.tally.nmea_sentences)
        if failures := self.tally.checksum_failures:
            found += f" {failures:,} receiver frames began, but none had a good checksum."
        return found


def _recognise(head: bytes) -> str | None:
    """The decoder for a stream that starts so, or None while it is too early to say."""
    for signature, what in foreign.SIGNATURES.items():
        if re.match(signature, head):
            raise InputError(f"{what} {foreign.WHAT_WE_READ}")
    text = PlainText().feed(head)
    found = []
    for pattern, decoder in _EVIDENCE.items():
        if match := re.search(pattern, text, re.MULTILINE):
            found.append((match.end(), decoder))
            text = text[: match.end()]
    if len(_NMEA.findall(text)) >= _NMEA_EVIDENCE:
        return _RECEIVER
    if found:
        end, decoder = min(found)
        return decoder if text.isascii() or not _holds_frames(head[:end]) else _RECEIVER
    return _RECEIVER if len(head) == HEAD_BYTES or _holds_frames(head) else None


def _holds_frames(head: bytes) -> bool:
    if head.isascii():  # every vendor's frames hold bytes above 127
        return False
    from drivers.receivers.stream import holds_frames

    return holds_frames(head)
