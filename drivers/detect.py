"""Recognises a stream's format by its content, and names the formats that we do not read."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from importlib import import_module
from itertools import repeat
from operator import itemgetter
from typing import TYPE_CHECKING, Any, cast

from drivers.decoder import Decoder, InputError, Pieces, PlainText, Tally
from monitor.gnss.records import Records

if TYPE_CHECKING:
    from drivers.vendors.novatel.ascii import AsciiDecoder
    from drivers.vendors.stream import DecoderBank, ReceiverDecoder
    from firmware_specs.profile import Profile


def what_we_read() -> str:
    from drivers.vendors.contract import VENDORS

    *logs, last = (f"{each.maker} {each.log_title}" for each in VENDORS.values())
    return (
        f"These are read: {', '.join(logs)} and {last} logs; RINEX observation and "
        "navigation files; SBAS messages as EMS, RINEX-B, RTKLIB .sbs, tabbed or *MSG lines; "
        "correlator taps as CSV; and the open format. "
        "Raw radio samples need SigMF, or NAME?rate=HZ&dtype=TYPE."
    )


_UNPACK = "Unpack it, and give the files in it."
#: Formats that their first bytes give away, with what to tell the user.
SIGNATURES = {
    rb"\APK(\x03\x04|\x05\x06)": "a zip archive, which is read from files only.",
    rb"\A(?s:.{257})ustar": "a tar archive, which is read from files only.",
    rb"\A7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"\ARar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\A\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first.",
    rb"\A%PDF-": "a PDF document.",
    rb"\A\s*(?i:<!doctype html|<html|<head|<\?xml)": (
        "a web page (HTML or XML), as a failed download or a login page leaves it. "
        "Download the file again."
    ),
    rb"\Aversion https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
    rb"\A#[a-d][PV]\d{4} ": (
        "SP3 precise orbits, which only `hil replay` takes, as a file beside the SBAS messages "
        "and a RINEX navigation file."
    ),
    rb"\A.{60}IONEX VERSION": "an IONEX map of the ionosphere.",
    rb"\A.{60}ANTEX VERSION": "an ANTEX file, which only `hil replay` takes, beside SP3 orbits.",
    rb"\A.{60}CRINEX VERS": "Hatanaka-compressed RINEX, which is read from files only.",
    rb"\A.{20}[CM](?!.{0,30}NAV).{39}RINEX VERSION / TYPE": "a RINEX file of clocks or of weather.",
}

_HEADLESS_RINEX = re.compile(rb"(?m)^(> \d{4}( [ \d]\d){5}\.\d{7}|[GRE]\d\d \d{4}( \d\d){5})")
_ABBREVIATED_ASCII = re.compile(rb"(?m)^<[A-Z0-9]+ \w+ \d+ [\d.]+ [A-Z]+ \d+ ")
#: Logs that RTKLIB converts: what begins or ends their messages, and their names in convbin.
_CONVERTIBLE = {
    "Javad or Topcon GREIS": (rb"(~~|RT)005|::001|JP055", "javad"),
    "Hemisphere": (rb"\$BIN[\x01-\xff][\0\x01]", "hemis"),
    "Trimble RT17": (rb"\x03\x02.[\x55\x57]", "rt17"),
    "SkyTraq": (rb"\r\n\xa0\xa1[\0-\x0f]", "stq"),
    "NVS BINR": (rb"\x10\x03\x10[\xe5\xf5\xf7]", "nvs"),
    "NovAtel OEM3": (rb"\xaa\x44\x11.{2}\0\0\0", "oem3"),
    "NovAtel Superstar II": (rb"\x01(\x14\xeb|\x16\xe9|\x17\xe8|\x43\xbc)", "ss2"),
    "BINEX": (rb"\xe2\x7f[\x80-\x9f].[\0-\x05][\0-\x01]", "binex"),
    "RTCM 2": (rb"[fY][@-\x7f]{99}", "rtcm2"),
}
#: So many messages show a format. Noise matches none of them as often.
_CONVERTIBLE_EVIDENCE = 3


def describe(head: bytes, nmea_sentences: int) -> str:
    """What input that held nothing of ours seems to be, from its first bytes."""
    for name, (mark, option) in _CONVERTIBLE.items():
        if len(re.findall(mark, head, re.DOTALL)) >= _CONVERTIBLE_EVIDENCE:
            return (
                f"{name} data. Convert it with RTKLIB's `convbin -r {option} -od -os -oi "
                "-o log.obs -n log.nav -s log.sbs FILE`, and give those three files."
            )
    if _ABBREVIATED_ASCII.search(head):
        return "NovAtel logs in abbreviated ASCII. Log their forms whose names end in A or B."
    if nmea_sentences:
        return (
            f"only NMEA sentences ({nmea_sentences:,}), which carry no measurements or SBAS "
            "frames. Switch the receiver's binary raw output on (hil run --configure does so)."
        )
    if re.search(rb"\b[0-9A-Fa-f]{58,64}\b|\*MSG", head):
        return (
            "lines that seem to hold SBAS frames, but whose other fields fit no known layout. "
            "Weeks, seconds and PRNs must be plain whole numbers; it begins with "
            f"{head.lstrip()[:40]!r}."
        )
    if head.lstrip().startswith(b"%=SNX"):
        return "SINEX positions. List the file under `sbas_sources` in a station file."
    if _HEADLESS_RINEX.search(head):
        return "RINEX records without their header. Give the whole file."
    if head.lstrip().startswith(b"{"):
        return 'JSON, but not the open format, whose messages hold "sbas_hil": 1.'
    if re.match(rb"\0?([\s!-~]\0){8}", head):
        return "text with a zero byte beside each character. Save it as UTF-8."
    if not head.strip():
        return "empty, or nothing but blanks."
    return f"no known format; it begins with {head.lstrip()[:40]!r}."


#: A text format must show itself within this many bytes. Receiver frames may come any time.
HEAD_BYTES = 1 << 16

_RECEIVER = "drivers.vendors.stream:ReceiverDecoder"
_NOVATEL_ASCII = "drivers.vendors.novatel.ascii:AsciiDecoder"
_ASCII_LOG = re.compile(rb"#[A-Z0-9]+A(_\d)?,\w+,\d+,[\d.]+,[A-Z]+,\d+,")
#: What `_ASCII_LOG` matches is never longer in a real log.
_ASCII_HEAD_BYTES = 128
_NAVIGATION = "drivers.formats.rinex.navigation:NavigationDecoder"
_RINEX = rb"^[ \t]*\d(\.\d*)?[ \t]+%b.{0,60}?RINEX VERSION / TYPE"
#: What shows each format, and its decoder. Decoders are imported when they are needed.
_EVIDENCE = {
    rb"^[ \t]*(\d{1,4}[ \t]+){6}\d\d?(\.\d+[ \t]+[Ll]\d[ \t]+\w{4})?"
    rb"[ \t]+\d+[ \t]+[0-9A-Fa-f]{63}": ("drivers.formats.sbas_text:EmsDecoder"),
    rb"^[ \t]*(\d{1,6}[ \t]+){3}\d\d?[ \t]*:[ \t]*[0-9A-Fa-f]{58}": (
        "drivers.formats.sbas_text:SbsDecoder"
    ),
    rb"^[ \t]*([\d.]{1,10}[ \t]+){3}[Ll][15][ \t]+\d\d?[ \t]+[0-9A-Fa-f]{63}": (
        "drivers.formats.sbas_text:BandedDecoder"
    ),
    rb'^[ \t"]*(\d{1,6}([.,]0+)?[ \t,;"]+){4}32(\.0)?[ \t,;"]+[0-9A-Fa-f]{63}': (
        "drivers.formats.sbas_text:TabbedDecoder"
    ),
    rb'(?i)^[ \t"]*\*MSG([ \t,;"]+\d+(\.0+)?){2}[ \t,;"]+[0-9A-F|/]+\*': (
        "drivers.formats.sbas_text:MsgDecoder"
    ),
    _ASCII_LOG.pattern: _NOVATEL_ASCII,
    _RINEX % b"B": "drivers.formats.sbas_text:RinexBDecoder",
    _RINEX % b"[Oo]": "drivers.formats.rinex.observation:ObservationDecoder",
    _RINEX % b"[NnGHLEJCI]": _NAVIGATION,
    rb"(?i)^(?=[^#%])(.{0,400}?[,;\t|])?[ \"']*in[ _-]phase[ \"']*[,;\t|\n]": (
        "drivers.formats.taps_csv:TapsDecoder"
    ),
    rb'"sbas_hil"\s*:': "drivers.formats.open_format:OpenFormatDecoder",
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
        near_ns: int | None = None,
    ) -> None:
        """Without `galileo`, a navigation file's many Galileo records are not parsed.

        Give one list as `banks` to all decoders that are to be fed together. `near_ns` is a time
        within three days of the data, for a stream that has no week.
        """
        self._banks, self._near_ns = banks, near_ns
        self._galileo = galileo
        self.tally = Tally()
        self._reference_week = reference_week
        self._profile = profile
        #: Whether enough has been read to tell if `feed_together` can take the stream.
        self.is_settled = False
        self._head = b""
        self._format: str | None = None
        self._decoder: Decoder | None = None
        self._text: PlainText | None = None
        #: The last bytes of a binary stream, in which an ASCII log may have begun, and its size.
        self._tail, self._size_bytes = b"", 0

    @property
    def holds_frames_only(self) -> bool:
        """Whether the format has room for nothing but SBAS frames."""
        return getattr(self._decoder, "holds_frames_only", False)

    def feed(self, data: bytes) -> Records:
        earlier = self._head
        self._head += data[: HEAD_BYTES - len(earlier)]
        if self._decoder is None:
            self._format = _recognise(self._head)
            if self._format is None:
                return _NO_RECORDS
            self._decoder = self._make(self._format)
            # NovAtel's ASCII logs may have binary frames between them, unless they are UTF-16.
            is_mixed = self._format == _NOVATEL_ASCII and _ASCII_LOG.search(self._head)
            self._text = None if self._format == _RECEIVER or is_mixed else PlainText()
            data = earlier + data
        try:
            if self._format == _RECEIVER and (log := self._ascii_log_in(data)):
                return self._turn_to_ascii(log)
            return self._decoder.feed(self._text.feed(data) if self._text else data)
        finally:
            self.is_settled = getattr(self._decoder, "takes_pieces", True)
            self._copy_tally(self._decoder)

    def _ascii_log_in(self, data: bytes) -> re.Match[bytes] | None:
        """Find an ASCII log in a binary stream's next bytes. Without one, they count as fed."""
        if self.tally.formats and "novatel" not in self.tally.formats:
            return None
        if not (log := _ASCII_LOG.search(text := self._tail + data)):
            self._tail, self._size_bytes = text[-_ASCII_HEAD_BYTES:], self._size_bytes + len(data)
        return log

    def _turn_to_ascii(self, log: re.Match[bytes]) -> Records:
        """The log's head goes to the binary decoder too, since a part of it may have already."""
        from drivers.vendors.novatel.ascii import AsciiDecoder

        binary = cast("ReceiverDecoder", self._decoder)
        before = binary.feed(log.string[len(self._tail) : log.end()])
        offset = self._size_bytes - len(self._tail) + log.start()
        self._format, self._decoder = _NOVATEL_ASCII, AsciiDecoder(binary, offset, len(log[0]))
        return Records.join([before, self._decoder.feed(log.string[log.start() :])])

    @staticmethod
    def feed_together(
        given: Mapping["AutoDecoder", Mapping[int, bytes]],
    ) -> Iterator[tuple[list[int], Pieces]]:
        """What `feed` would give for each decoder's numbered pieces, at a fraction of the cost.

        Yields numbers with their records. Pieces whose numbers do not come are still to be fed.
        """
        by_bank: dict[DecoderBank, list[tuple[int, int, bytes]]] = defaultdict(list)
        for auto, own in given.items():
            if auto._format == _RECEIVER and not auto._ascii_log_in(b"".join(own.values())):
                binary, pieces = cast("ReceiverDecoder", auto._decoder), list(own.values())
                if len(auto._head) < HEAD_BYTES:
                    auto._head = b"".join([auto._head, *pieces])[:HEAD_BYTES]
            elif auto._format == _NOVATEL_ASCII:
                logs = cast("AsciiDecoder", auto._decoder)
                binary, pieces = logs.binary, [*map(logs.as_binary, auto._plain(own))]
            else:
                if getattr(auto._decoder, "takes_pieces", False):
                    yield list(own), cast("Any", auto._decoder).feed_pieces(auto._plain(own))
                continue
            by_bank[binary.bank] += zip(repeat(binary.stream), own, pieces)
        for bank, rows in by_bank.items():
            rows.sort(key=itemgetter(0))
            yield [row[1] for row in rows], bank.feed([(row[0], row[2]) for row in rows])
        for auto in given:
            if auto._decoder:
                auto._copy_tally(auto._decoder)

    def _plain(self, pieces: Mapping[int, bytes]) -> list[bytes]:
        return list(map(self._text.feed, pieces.values()) if self._text else pieces.values())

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
            raise InputError(f"{self._what_was_found()} {what_we_read()}")
        return records

    def _make(self, format_decoder: str) -> Decoder:
        module, name = format_decoder.split(":")
        decoder = getattr(import_module(module), name)
        if format_decoder == _RECEIVER:
            return decoder(self._reference_week, self._profile, self._banks, self._near_ns)
        if format_decoder == _NOVATEL_ASCII:
            return decoder(self._make(_RECEIVER))
        return decoder(self._galileo) if format_decoder == _NAVIGATION else decoder()

    def _copy_tally(self, decoder: Decoder) -> None:
        """Ours stays one object, so that a caller may keep it from before the format is known."""
        vars(self.tally).update(vars(decoder.tally))

    def _what_was_found(self) -> str:
        found = describe(self._head, self.tally.nmea_sentences)
        if failures := self.tally.checksum_failures:
            found += f" {failures:,} receiver frames began, but none had a good checksum."
        return found


def _recognise(head: bytes) -> str | None:
    """The decoder for a stream that starts so, or None while it is too early to say."""
    for signature, what in SIGNATURES.items():
        if re.match(signature, head):
            raise InputError(f"{what} {what_we_read()}")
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
    from drivers.vendors.contract import vendor_in

    return vendor_in(head) is not None
