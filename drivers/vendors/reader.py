"""The base of each vendor's reader, with the checks that are the same for all vendors."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import repeat
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from drivers.vendors import clock
from drivers.vendors.clock import NO_TIME, Convert, NavigationSet
from drivers.vendors.framer import (
    PROTOCOLS,
    FrameProtocol,
    Frames,
    Tallies,
    counts_of,
    runs_of_streams,
    stream_of,
)
from drivers.vendors.messages import NO_SIGNAL, MessageBatch
from firmware_specs import lnav
from firmware_specs.bitfields import unpack
from firmware_specs.bytefields import Octets
from firmware_specs.sbas import frame as sbas
from firmware_specs.sbas import l5
from monitor.gnss import gpstime
from monitor.gnss.records import Band, Epochs, Measurements, Solutions, Taps
from monitor.gnss.signals import is_galileo, is_gps, is_sbas
from monitor.gnss.table import Array, Bools, Floats, Ints, Table

if TYPE_CHECKING:
    from firmware_specs.profile import Correlators


T = TypeVar("T", bound=Table)

_PHASES = len(sbas.L1_PREAMBLES)
#: All fields of an event but its content and its cause.
_EVENT_NUMBERS = len(clock.Event._fields) - 2


def where_valid(valid: Bools, values: Array) -> Floats:
    """NaN where the receiver marks a value as invalid, or where it is not finite."""
    return np.where(valid & np.isfinite(values), values, np.nan)


def sbas_bits(words: Array) -> Octets:
    """From eight words that hold a frame from the highest bit of the first on."""
    return np.ascontiguousarray(words[:, :8], ">u4").view(np.uint8)


def in_stream_order(parts: list[tuple[Ints, T]]) -> tuple[Ints, T]:
    """One table from several. Each comes with the stream positions of its rows."""
    if len(parts) == 1:
        return parts[0]
    positions, tables = zip(*parts, strict=True)
    order = (joined := np.concatenate(positions)).argsort(kind="stable")
    return joined[order], type(tables[0]).join(tables)[order]


def row_bytes(rows: Array) -> list[bytes]:
    rows = np.ascontiguousarray(rows)
    return rows.view((np.void, rows.shape[1] * rows.itemsize)).ravel().tolist()


class Findings:
    """Readers go type by type; this puts their results back into stream order."""

    def __init__(self) -> None:
        self._parts: dict[str, list[tuple[Ints, Any]]] = defaultdict(list)
        #: The events' numbers, in blocks with a row for each field, and their contents.
        self._numbers: list[Ints] = []
        self._contents: list[Any] = []

    def tables(self) -> dict[str, tuple[Ints, Any]]:
        """By their names in `Records`, each with the positions of its rows."""
        return {name: in_stream_order(parts) for name, parts in self._parts.items()}

    def first_epochs(self) -> list[int]:
        """Positions in order, among which is that of each stream's first epoch."""
        parts = self._parts.get("epochs", ())
        return sorted(at.item(rows.start) for at, _ in parts for _, rows in runs_of_streams(at))

    def events(self) -> tuple[Ints, Iterator[tuple[Any, ...]]]:
        """The positions of the events in order, and for each the fields of a `clock.Event`."""
        if not self._numbers:
            return np.zeros(0, np.int64), iter(())
        numbers = np.concatenate(self._numbers, axis=1)
        order = numbers[-1].argsort(kind="stable")
        *fields, positions = (numbers := numbers.take(order, axis=1)).tolist()
        contents = np.fromiter(self._contents, object, len(order)).take(order).tolist()
        return numbers[-1], zip(*fields, contents, positions, positions, strict=True)

    def _add_table(self, name: str, positions: Ints, table: Table) -> None:
        if len(table):
            self._parts[name].append((positions, table))

    def _add_events(
        self, kind: Any, messages: MessageBatch, contents: Sequence[Any] = (), *fields: Any
    ) -> None:
        """`fields` are those of an event after its time, as far as this kind has them."""
        numbers = np.zeros((_EVENT_NUMBERS, len(messages)), np.int64)
        numbers[-1] = messages.position
        for index, values in enumerate((kind, messages.time_ns, *fields)):
            numbers[index] = values
        self._numbers.append(numbers)
        self._contents += contents or [None] * len(messages)

    def add_clock(self, messages: MessageBatch) -> None:
        """Messages that only tell the time."""
        self._add_events(clock.TOLD_TICK, messages)

    def add_epochs(
        self,
        messages: MessageBatch,
        owner: Ints,
        signal: Array,
        late: Bools | None = None,
        **columns: Array,
    ) -> None:
        """Measurement messages, and columns of `Measurements` with the message of each row.

        Epochs that are `late` were held back, and so do not tell the present time.
        """
        measured = messages.only(messages["count"] > 0)
        self._add_events(clock.MEASURED_TICK, measured if late is None else messages.only(~late))
        self._add_table("epochs", measured.position, Epochs(measured.time_ns))
        kept = (signal != NO_SIGNAL).nonzero()[0]
        if len(kept) < len(signal):
            owner, signal = owner[kept], signal[kept]
            columns = {name: each[kept] for name, each in columns.items()}
        columns["code_m"] = where_valid(columns["code_m"] > 0, columns["code_m"])
        table = Measurements(messages.time_ns.take(owner), signal=signal, **columns)
        self._add_table("measurements", messages.position.take(owner), table)

    def add_positions(
        self, messages: MessageBatch, fix: Array, place: Floats, n_used: Array
    ) -> None:
        """`place` has rows of latitude, longitude and height."""
        fixed = (fix != 0) & (np.abs(place[0]) <= 90) & np.isfinite(place).all(axis=0)
        latitude_deg, longitude_deg, height_m = where_valid(fixed, place)
        table = Solutions(
            messages.time_ns, fix * fixed, latitude_deg, longitude_deg, height_m, n_used
        )
        self._add_table("solutions", messages.position, table)

    def add_levels(self, messages: MessageBatch, kind: Array, hpl_m: Floats, vpl_m: Floats) -> None:
        """A level that is not above zero is taken as absent."""
        hpl_m, vpl_m = (where_valid((kind != 0) & (each > 0), each) for each in (hpl_m, vpl_m))
        kind = kind * (np.isfinite(hpl_m) | np.isfinite(vpl_m))
        table = Solutions(messages.time_ns, level_kind=kind, hpl_m=hpl_m, vpl_m=vpl_m)
        self._add_table("solutions", messages.position, table)

    def add_taps(self, positions: Ints, taps: Taps) -> None:
        self._add_table("taps", positions, taps)

    def add_sbas(
        self,
        messages: MessageBatch,
        geo: Array,
        bits: Octets,
        band: Band = Band.L1,
        late_s: int = 0,
    ) -> None:
        """Frames of 32 bytes with their CRC, stamped `late_s` after t0f if at all."""
        if not len(messages):
            return
        bits, geo = bits.copy(), geo.astype(np.int64)
        bits[:, -1] &= 0xC0  # the 6 bits after the frame can be junk
        phase = sbas.l1_preamble_phase(bits)
        wanted = is_sbas(geo)
        good = wanted & sbas.crc_is_good(bits)
        usable = good & (phase >= 0 if band == Band.L1 else messages.time_ns != NO_TIME)
        if not usable.all():
            failed = messages.position[wanted & ~good]
            for tally, own in messages.tallies.split(failed):
                tally.sbas_crc_failures += len(failed[own])
            messages.count(wanted & ~good, "the SBAS frame fails its CRC")
            lack = "L1 preamble" if band == Band.L1 else "time"
            messages.count(good & ~usable, f"the SBAS frame has no {lack}")
            messages = messages.only(usable)
            geo, bits, phase = geo[usable], bits[usable], phase[usable]
        types = sbas.l1_message_type(bits) if band == Band.L1 else l5.message_type(bits)
        for key, count in counts_of(stream_of(messages.position) << 16 | geo << 8 | types):
            tally = messages.tallies[key >> 16]
            counter = tally.sbas_frames if band == Band.L1 else tally.sbas_l5_frames
            counter[key >> 8 & 0xFF, key & 0xFF] += count
        kind: Any = clock.COUNTED_FRAME
        if (stamped := messages.time_ns != NO_TIME).any():
            time_ns = _frame_times(messages, phase if band == Band.L1 else None, late_s)
            messages = replace(messages, time_ns=time_ns)
            kind = np.where(time_ns == NO_TIME, clock.COUNTED_FRAME, clock.STAMPED_FRAME)
            phase = np.where(stamped, int(band), phase)
        self._add_events(kind, messages, row_bytes(bits), geo, phase)

    def add_lnav_words(self, messages: MessageBatch, sat: Array, words: Array) -> None:
        """Subframes as ten words with parity."""
        if len(messages):
            good = lnav.parity_is_good(words)
            if not good.all():
                messages = messages.only(good, "the GPS subframe fails its parity")
                sat, words = sat[good], words[good]
            self.add_lnav(messages, sat, lnav.data_bytes(words >> 6))

    def add_lnav(self, messages: MessageBatch, sat: Array, data: Octets) -> None:
        """Subframes as 30 bytes of data."""
        if not len(messages):
            return
        head = unpack(lnav.HEAD, data)
        sane = is_gps(sat) & (head["preamble"] == lnav.PREAMBLE)
        sane &= (head["subframe_id"] >= 1) & (head["subframe_id"] <= 5)
        sane &= head["end_tow_s"] < gpstime.WEEK_S
        is_model = (head["subframe_id"] == 4) & (head["page"] == lnav.IONOSPHERE_PAGE)
        page = np.where(is_model, clock.IONOSPHERE_PAGE, clock.OTHER_PAGE)
        part = np.where(head["subframe_id"] <= 3, head["subframe_id"], page)
        fields = [data, sat, part, head["end_tow_s"]]
        if not sane.all():
            messages = messages.only(sane, "it holds no valid GPS subframe")
            fields = [each[sane] for each in fields]
        self._add_events(clock.SUBFRAME, messages, row_bytes(fields[0]), *fields[1:])

    def add_ephemerides(self, messages: MessageBatch, convert: Convert) -> None:
        """Messages whose `fields` are a vendor's form of an ephemeris."""
        sane = is_gps(messages["prn"]) & (messages["iode"] == messages["iode_again"])
        sane &= messages["iode"] == messages["iodc"] & 0xFF
        messages = messages.only(sane, "its PRN or its issues of data are wrong")
        self._add_fields(messages, messages["prn"].tolist(), convert)

    def add_galileo(self, messages: MessageBatch, sat: Array, convert: Convert) -> None:
        """Messages whose `fields` are a vendor's form of an F/NAV ephemeris."""
        sane = is_galileo(sat)
        self._add_fields(messages.only(sane, "its PRN is wrong"), sat[sane].tolist(), convert)

    def add_klobuchar(self, messages: MessageBatch, convert: Convert) -> None:
        self._add_fields(messages, repeat(0), convert)

    def _add_fields(self, messages: MessageBatch, sats: Iterable[int], convert: Convert) -> None:
        # From the buffer, since a copy of a structured array need not keep its padding.
        size = messages.fields.itemsize
        content = [messages.data[end - size : end].tobytes() for end in messages.start.tolist()]
        self.add_sets(messages, list(map(NavigationSet, sats, content, content, repeat(convert))))

    def add_sets(self, messages: MessageBatch, sets: Sequence[NavigationSet]) -> None:
        """A set for each message."""
        self._add_events(clock.WHOLE_SET, messages, sets)


def _frame_times(messages: MessageBatch, phase: Array | None, late_s: int) -> Ints:
    """t0f from the receiver's stamps: the nearest second that fits the preamble."""
    stamped = messages.time_ns != NO_TIME
    second = gpstime.nearest_second(messages.time_ns) - late_s
    if phase is not None and (shift := ((phase - second + 1) % _PHASES - 1) * stamped).any():
        second += shift
        messages.note(
            f"Time stamps of {messages.name} disagree with the SBAS preamble; "
            "those frames were moved by a second to fit it.",
            shift != 0,
        )
    return np.where(stamped, second * gpstime.SECOND_NS, NO_TIME)


Handler = Callable[[MessageBatch, Findings], None]


class Reader:
    """Takes the frames of one protocol apart, a message type at a time.

    They may be of several streams, so what a reader remembers is kept by stream.
    """

    protocol: ClassVar[FrameProtocol]
    #: What to tell the user about types that hold what we need in a form that we do not read.
    advice: ClassVar[Mapping[Any, str]] = {}
    #: Whether `read` is called for frames of which none is of this protocol.
    sees_all: ClassVar[bool] = False

    def __init__(self, tallies: Tallies, correlators: "Correlators | None") -> None:
        self.tallies = tallies
        self.correlators = correlators
        self._handlers = self.handlers()

    def handlers(self) -> Mapping[Any, Handler]:
        """The function for each id that is read. Ids are of an IntEnum, which names them."""
        return {}

    def bodies(self, frames: MessageBatch) -> MessageBatch:
        """From whole frames to their bodies, with the time of the header if it has one."""
        raise NotImplementedError

    def conclude(self, found: Findings) -> None:
        """Called after the handlers, for messages that need those of another type."""

    def open(self, stream: int, reference_week: int | None, near_ns: int | None) -> None:
        """Hear what is known of a new stream's date, for a protocol that does not state it."""

    def finish(self, stream: int, found: Findings) -> None:
        """Give out what still waits, at the end of a stream."""

    def read(self, frames: Frames, ids: set[int], found: Findings) -> None:
        """`ids` are those of this protocol among the frames."""
        for number in ids.intersection(self.advice):
            self.tallies.note(self.advice[number], frames.offset[self._rows_of(frames, number)])
        for number, handler in self._handlers.items():
            if number in ids and len(bodies := self.bodies(self._frames_of(frames, number))):
                handler(bodies, found)
        self.conclude(found)

    def _rows_of(self, frames: Frames, number: int) -> Bools:
        return (frames.id == int(number)) & (frames.protocol == PROTOCOLS.index(self.protocol))

    def _frames_of(self, frames: Frames, number: IntEnum) -> MessageBatch:
        rows = self._rows_of(frames, number).nonzero()[0]
        start = frames.start[rows]
        name, end = number.name.replace("_", "-"), start + frames.length[rows]
        return MessageBatch.of_frames(
            name, self.tallies, frames.data, frames.offset[rows], start, end
        )
