"""Converts the messages of an RTCM 3 stream to records."""

from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from drivers.vendors.clock import NavigationSet
from drivers.vendors.ephemerides import lnav_ephemerides, time_of_week_near
from drivers.vendors.framer import (
    PROTOCOLS,
    Frame,
    FrameProtocol,
    Frames,
    Tallies,
    origin_of,
    place_of,
    stamp_ns,
    stream_of,
)
from drivers.vendors.messages import ABSURD_TIME, MessageBatch
from drivers.vendors.reader import Findings, Reader
from drivers.vendors.rtcm.epochs import (
    FORMS,
    Dated,
    EpochAssembler,
    RtcmEphemeris,
    RtcmEpoch,
    RtcmMessage,
    WeekFinder,
)
from drivers.vendors.rtcm.observations import LegacyObservations, fields_at, read_msm
from firmware_specs import rtcm
from firmware_specs.bitfields import bit_fields, read_at, unpack
from firmware_specs.bytefields import Octets, size_of
from firmware_specs.rtcm import MessageId
from monitor.gnss.geodesy import to_geodetic
from monitor.gnss.gpstime import SECOND_NS, WEEK_S
from monitor.gnss.records import Ephemerides, Fix
from monitor.gnss.signals import GPS_SATS, SAT_LIMIT
from monitor.gnss.table import Array, Ints

if TYPE_CHECKING:
    from firmware_specs.profile import Correlators

_HEADER_BYTES, _CRC_BYTES = size_of(rtcm.HEADER), rtcm.CHECK.trailer_bytes
_IS_NUMBER = np.isin(np.arange(1 << rtcm.NUMBER.width), [*chain(*rtcm.NUMBERS)])
_STATIONS = (MessageId.STATION, MessageId.STATION_WITH_HEIGHT)
#: By number, the bytes that a message needs for what is read of it first. 0 if it is not read.
_LEAST_BYTES = np.zeros(len(_IS_NUMBER), np.int64)
_LEAST_BYTES[[*rtcm.MEASUREMENTS, *rtcm.GLONASS_LEGACY]] = (size_of(rtcm.EPOCH_HEAD) + 7) // 8
_LEAST_BYTES[list(FORMS)] = (size_of(rtcm.MSM_HEAD) + 7) // 8
_LEAST_BYTES[MessageId.GPS_L1_L2] = size_of(rtcm.LEGACY_HEAD) // 8
_LEAST_BYTES[list(_STATIONS)] = size_of(rtcm.STATION)
_LEAST_BYTES[MessageId.GPS_EPHEMERIS] = _EPHEMERIS_BYTES = size_of(rtcm.GPS_EPHEMERIS)
_DATE_FIELDS = [f for f in bit_fields(rtcm.GPS_EPHEMERIS) if f.name in ("prn", "week", "toe_s")]
#: Room for `read_at` and a whole cell mask behind the last message.
_PADDING = bytes(16)
_TOO_COARSE = "RTCM {} is not read. Ask for MSM4 to MSM7, such as 1077, or for 1004."
_POSITION_RADII_M = (6.3e6, 6.4e6)


def _measure(prefix: Array) -> tuple[Array, Ints]:
    """The sync pattern is short, so the number must be possible too."""
    size, number = prefix["message_bytes"].astype(np.int64), rtcm.NUMBER.of(prefix["first_word"])
    possible = (size >= 2) & _IS_NUMBER[number]
    return number, np.where(possible, size + _HEADER_BYTES + _CRC_BYTES, -1)


def _sent_ns(frame: Frame) -> int | None:
    """For pacing, any week will do."""
    if frame.id not in FORMS:
        return None
    data = np.frombuffer(frame.data + _PADDING, np.uint8)
    tow_ms = fields_at(rtcm.EPOCH_HEAD, data, np.array([8 * _HEADER_BYTES]))["tow_ms"]
    return stamp_ns(1, tow_ms[0] / 1000)


class RtcmReader(Reader):
    """Once a stream has brought a vendor's own measurements, its RTCM messages are only counted.

    They then repeat those measurements, or are corrections from another station.
    """

    protocol = FrameProtocol(
        "rtcm3",
        rtcm.SYNC,
        rtcm.PREFIX,
        _measure,
        rtcm.CHECK,
        "RTCM {}".format,
        sync_mask=rtcm.SYNC_MASK,
        sent_ns=_sent_ns,
    )
    sees_all = True
    advice = {number: _TOO_COARSE.format(number) for number in (1001, 1002, 1003, 1071, 1072, 1073)}  # noqa: RUF012

    def __init__(self, tallies: Tallies, correlators: "Correlators | None") -> None:
        super().__init__(tallies, correlators)
        self._streams: dict[int, tuple[EpochAssembler, WeekFinder]] = {}
        #: By stream: where its first epoch in another protocol lies.
        self._superseded_at: dict[int, int] = {}
        self._dated: list[Dated] = []
        self._legacy = LegacyObservations()

    def open(self, stream: int, reference_week: int | None, near_ns: int | None) -> None:
        weeks = WeekFinder(self.tallies[stream], reference_week, near_ns, self._dated)
        self._streams[stream] = EpochAssembler(self.tallies[stream], weeks), weeks

    def bodies(self, frames: MessageBatch) -> MessageBatch:
        return replace(frames, start=frames.start + _HEADER_BYTES, end=frames.end - _CRC_BYTES)

    def read(self, frames: Frames, ids: set[int], found: Findings) -> None:
        for position in found.first_epochs():
            self._superseded_at.setdefault(stream_of(position), position)
        if ids:
            self._sort_out(frames)
            super().read(frames, ids, found)

    def finish(self, stream: int, found: Findings) -> None:
        if stream not in self._superseded_at:
            (assembler, weeks), end = self._streams[stream], origin_of(stream + 1) - 1
            assembler.close(end)
            weeks.assume(end)
            self.conclude(found)

    def _sort_out(self, frames: Frames) -> None:
        """Hand each message to its stream's assembler, in the order of the stream."""
        least = _LEAST_BYTES.take(frames.id, mode="clip")
        rows = (frames.protocol == PROTOCOLS.index(self.protocol)) & (least > 0)
        start, data = frames.start[rows], frames.data
        whole = MessageBatch.of_frames(
            "RTCM message",
            self.tallies,
            data,
            frames.offset[rows],
            start,
            start + frames.length[rows],
        )
        messages = self.bodies(whole)
        messages = messages.only(messages.bytes_left >= least[rows], "it is too short")
        head = fields_at(rtcm.EPOCH_HEAD, data, 8 * messages.start)
        if (glonass := np.isin(head["number"], rtcm.GLONASS_LEGACY)).any():
            own = fields_at(rtcm.GLONASS_EPOCH_HEAD, data, 8 * messages.start[glonass])
            head["more"][glonass] = own["more"]
        sets = messages.only(head["number"] == MessageId.GPS_EPHEMERIS)
        terms = (read_at(each, data, 8 * sets.start + each.start).tolist() for each in _DATE_FIELDS)
        dates = zip(*terms, strict=True)
        octets = data.tobytes()
        columns = (messages.position, messages.start, messages.end, *head.values())
        for position, start, end, number, station, tow_ms, more in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            date = next(dates) if number == MessageId.GPS_EPHEMERIS else None
            if position > self._superseded_at.get(stream := stream_of(position), position):
                continue
            assembler, weeks = self._streams[stream]
            message = RtcmMessage(position, number, octets[start:end])
            if date:
                self._add_ephemeris(weeks, message, *date)
            elif number in _STATIONS:
                assembler.add_station(message, station)
            elif tow_ms >= WEEK_S * 1000 and number in FORMS:
                self.tallies[stream].skip(f"RTCM message: {ABSURD_TIME}", place_of(position))
            else:
                assembler.add(message, station, tow_ms, more)

    def _add_ephemeris(
        self, weeks: WeekFinder, message: RtcmMessage, prn: int, week: int, toe_s: int
    ) -> None:
        if prn in GPS_SATS and toe_s < WEEK_S:
            ephemeris = RtcmEphemeris(prn, week, toe_s * SECOND_NS, message.data[:_EPHEMERIS_BYTES])
            weeks.add_ephemeris(message.position, ephemeris)
        else:
            cause = "RTCM 1019: its PRN or its toe is wrong"
            self.tallies.of(message.position).skip(cause, place_of(message.position))

    def conclude(self, found: Findings) -> None:
        """Decode what has been dated."""
        if epochs := [each for each in self._dated if isinstance(each.item, RtcmEpoch)]:
            self._read_epochs(epochs, found)
        if sets := [each for each in self._dated if isinstance(each.item, RtcmEphemeris)]:
            content = [
                each.item.data + each.toe_ns.to_bytes(8, "little", signed=True) for each in sets
            ]
            whole = [
                NavigationSet(each.item.prn, data, data, _ephemerides)
                for each, data in zip(sets, content, strict=True)
            ]
            found.add_sets(self._batch(sets), whole)
        self._dated.clear()

    def _batch(self, dated: list[Dated]) -> MessageBatch:
        """Their positions and times, in the form that `Findings` takes."""
        position, time_ns = np.array([each[:2] for each in dated]).T
        fields = np.ones(len(dated), [("count", np.int64)])
        data = np.zeros(0, np.uint8)
        return MessageBatch(
            "RTCM", self.tallies, data, position, position, position, time_ns, fields
        )

    def _read_epochs(self, dated: list[Dated], found: Findings) -> None:
        epochs = self._batch(dated)
        epoch_of = np.repeat(np.arange(len(dated)), [len(each.item.messages) for each in dated])
        positions, numbers, contents = zip(
            *chain.from_iterable(each.item.messages for each in dated), strict=True
        )
        sizes = np.array(list(map(len, contents)))
        data, end = np.frombuffer(b"".join([*contents, _PADDING]), np.uint8), sizes.cumsum()
        messages = MessageBatch.of_frames(
            "RTCM message", self.tallies, data, np.array(positions), end - sizes, end
        )
        kinds = np.array([FORMS[number][1] if number in FORMS else -1 for number in numbers])
        owners, parts = [], []
        for kind in np.unique(kinds[kinds >= 0]).tolist()[::-1]:
            own = replace(
                messages.only(kinds == kind), name=f"RTCM MSM{kind}" if kind else "RTCM 1004"
            )
            owner, columns = read_msm(own, kind) if kind else self._legacy.read(own)
            owners.append(epoch_of[kinds == kind][owner])
            parts.append(columns)
        owner = np.concatenate(owners)
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        # Of a measurement that came twice, that of the best form is first, and is kept.
        key = (owner * SAT_LIMIT + columns["sat"]) << 8 | columns["signal"].astype(np.uint8)
        kept = np.unique(key, return_index=True)[1]
        columns = {name: each[kept] for name, each in columns.items()}
        late = np.append(epochs.position[1:] == epochs.position[:-1], False)
        found.add_epochs(epochs, owner[kept], late=late, slip=columns["lock_s"] == 0, **columns)
        if (stations := kinds < 0).any():
            _read_stations(messages.only(stations), epochs.rows(epoch_of[stations]), found)


def _read_stations(messages: MessageBatch, epochs: MessageBatch, found: Findings) -> None:
    """A position of all zeros, or any other far from the ground, stands for none."""
    stated = fields_at(rtcm.STATION, messages.data, 8 * messages.start)
    ecef_m = np.column_stack([stated["x_m"], stated["y_m"], stated["z_m"]])
    radius_m = np.linalg.norm(ecef_m, axis=1)
    fix = np.where(
        (radius_m > _POSITION_RADII_M[0]) & (radius_m < _POSITION_RADII_M[1]), Fix.OTHER, Fix.NONE
    )
    found.add_positions(epochs, fix, np.array(to_geodetic(ecef_m)), np.full(len(fix), -1))


def _ephemerides(content: Octets, sat: Ints, _: Ints) -> Ephemerides:
    """Each row is a message 1019, followed by its toe as a full time."""
    terms = unpack(rtcm.GPS_EPHEMERIS, content[:, :_EPHEMERIS_BYTES])
    toe_ns = np.ascontiguousarray(content[:, _EPHEMERIS_BYTES:]).view("<i8")[:, 0]
    return lnav_ephemerides(terms, sat, toe_ns, time_of_week_near(terms["toc_s"], toe_ns))
