"""Converts UBX messages to records."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from drivers.vendors.clock import NO_TIME
from drivers.vendors.ephemerides import PageAssembler, time_of_week_near
from drivers.vendors.framer import Frame, FrameProtocol, stamp_ns, stream_of
from drivers.vendors.messages import (
    NO_SIGNAL,
    WRONG_COUNT,
    LatestValues,
    MessageBatch,
    Numbering,
    prns,
)
from drivers.vendors.reader import Findings, Handler, Reader, sbas_bits, where_valid
from firmware_specs import lnav, ubx
from firmware_specs.bytefields import size_of
from firmware_specs.ubx import Gnss, PvtFix, UbxId
from monitor.gnss import gpstime
from monitor.gnss.records import Fix, LevelKind
from monitor.gnss.signals import SAT_LIMIT, Signal, is_gps, is_sbas
from monitor.gnss.table import Array, Bools, Ints

NUMBERING = Numbering(
    (gnss, prns(letter), ubx.SIGNALS[gnss])
    for gnss, letter in ((Gnss.GPS, "G"), (Gnss.SBAS, "S"), (Gnss.GALILEO, "E"))
)
_WORD_BYTES = 4
_TRACKS = SAT_LIMIT * len(Signal)
_YEARS = range(1980, 2137)
_OVERHEAD_BYTES = size_of(ubx.HEADER) + ubx.CHECK.trailer_bytes


def _measure(prefix: Array) -> tuple[Array, Ints]:
    length = prefix["payload_bytes"].astype(np.int64) + _OVERHEAD_BYTES
    # There is no class 0, and sync bytes followed by zeros would pass the check.
    return prefix["id"], length * (prefix["id"] > 0xFF)


def _start_of(frame: Frame, number: UbxId, layout: Any) -> Any:
    """The start of the payload, if the frame has this id and is long enough."""
    fits = frame.id == number and len(frame.data) >= _OVERHEAD_BYTES + size_of(layout)
    return layout.parse(frame.data[size_of(ubx.HEADER) :]) if fits else None


def _sent_ns(frame: Frame) -> int | None:
    if head := _start_of(frame, UbxId.RXM_RAWX, ubx.RAWX_HEAD):
        return stamp_ns(head.week, head.tow_s)
    head = _start_of(frame, UbxId.RXM_RAW, ubx.RAW_HEAD)
    return head and stamp_ns(head.week, head.tow_ms / 1000)


def _geo(frame: Frame) -> int | None:
    if head := _start_of(frame, UbxId.RXM_SFRBX, ubx.SFRBX_SBAS):
        return head.number if head.gnss == Gnss.SBAS else None
    head = _start_of(frame, UbxId.RXM_SFRB, ubx.SFRB)
    return head.prn if head and is_sbas(head.prn) else None


class UbxReader(Reader):
    protocol = FrameProtocol(
        "ubx",
        ubx.SYNC,
        ubx.HEADER,
        _measure,
        ubx.CHECK,
        id_text=lambda number: f"0x{number >> 8:02X} 0x{number & 0xFF:02X}",
        longest={number: size + _OVERHEAD_BYTES for number, size in ubx.LONGEST_PAYLOAD.items()},
        overflow_text=ubx.OVERFLOW_TEXT,
        sent_ns=_sent_ns,
        untimed_geo=_geo,
    )

    #: By stream, satellite and signal: 1 or 0, and -1 before its first carrier.
    _was_subtracted: Array = np.zeros(0, np.int8)

    def open(self, stream: int, reference_week: int | None, near_ns: int | None) -> None:
        self._was_subtracted = np.append(self._was_subtracted, np.full(_TRACKS, -1, np.int8))

    def handlers(self) -> Mapping[Any, Handler]:
        # NAV-PVT and NAV-PL come last: they may need the week from the others.
        return {
            UbxId.RXM_RAWX: self._read_rawx,
            UbxId.RXM_RAW: self._read_raw,
            UbxId.RXM_SFRBX: partial(_read_sfrbx, galileo=PageAssembler()),
            UbxId.RXM_SFRB: _read_sfrb,
            UbxId.NAV_TIMEGPS: self._read_time,
            UbxId.NAV_PVT: self._read_position,
            UbxId.NAV_PL: self._read_levels,
        }

    def bodies(self, frames: MessageBatch) -> MessageBatch:
        start, end = frames.start + size_of(ubx.HEADER), frames.end - ubx.CHECK.trailer_bytes
        return replace(frames, start=start, end=end)

    def conclude(self, found: Findings) -> None:
        self._times.forget()

    @cached_property
    def _times(self) -> LatestValues:
        return LatestValues(NO_TIME)

    def _remembered(self, messages: MessageBatch) -> MessageBatch:
        self._times.add(messages.position, messages.time_ns)
        return messages

    def _in_week_of(self, messages: MessageBatch, near_ns: Array) -> MessageBatch:
        """Those that can be given a time, from their time of week and a time nearby."""
        tow_s = messages["tow_ms"] / 1000
        week = time_of_week_near(tow_s, near_ns) // gpstime.WEEK_NS
        return messages.timed(week, tow_s, near_ns != NO_TIME).with_time()

    def _read_rawx(self, messages: MessageBatch, found: Findings) -> None:
        heads = messages.read(ubx.RAWX_HEAD)
        heads = heads.timed(heads["week"], heads["tow_s"], heads["week"] != 0).with_time()
        heads, rows, owner = heads.entries(ubx.RAWX_SIGNAL)
        sat = NUMBERING.sat(rows["gnss"], rows["number"])
        # Copies are quicker to work on than the fields of records.
        tracking, carrier = rows["tracking"].copy(), rows["carrier_cycles"].copy()
        lock_ms = rows["lock_ms"].copy()
        has_carrier = ubx.CARRIER_VALID.is_set(tracking) & (carrier != 0)
        signal = NUMBERING.signal(sat, rows["signal"] * (heads["version"] > 0)[owner])
        at = np.flatnonzero(has_carrier & (signal != NO_SIGNAL))
        slip, is_subtracted = lock_ms == 0, ubx.HALF_CYCLE_SUBTRACTED.is_set(tracking[at])
        track = (sat * len(Signal) + signal).take(at)
        slip[at] |= self._half_cycle_steps(
            stream_of(heads.position).take(owner.take(at)), track, is_subtracted
        )
        found.add_epochs(
            self._remembered(heads),
            owner,
            signal,
            sat=sat,
            code_m=where_valid(ubx.CODE_VALID.is_set(tracking), rows["code_m"]),
            carrier_cycles=where_valid(has_carrier, carrier),
            doppler_hz=rows["doppler_hz"],
            cn0_dbhz=rows["cn0_dbhz"],
            lock_s=lock_ms / 1000,
            slip=slip,
            half_cycle_open=~ubx.HALF_CYCLE_RESOLVED.is_set(tracking),
        )

    def _half_cycle_steps(self, stream: Ints, track: Array, is_subtracted: Bools) -> Bools:
        """Where the receiver begins or ceases to take half a cycle off a carrier."""
        order = track.argsort(kind="stable")
        key, now = (stream * _TRACKS + track).take(order), is_subtracted.take(order).view(np.int8)
        is_first = np.ones(len(key) + 1, bool)
        is_first[1:-1] = key[1:] != key[:-1]
        edges, before = is_first.nonzero()[0], np.empty_like(now)
        tracks, before[1:] = key[edges[:-1]], now[:-1]
        before[edges[:-1]] = self._was_subtracted[tracks]
        self._was_subtracted[tracks] = now[edges[1:] - 1]
        steps = np.empty(len(key), bool)
        steps[order] = before + now == 1
        return steps

    def _read_raw(self, messages: MessageBatch, found: Findings) -> None:
        heads = messages.read(ubx.RAW_HEAD)
        heads = heads.timed(heads["week"], heads["tow_ms"] / 1000, heads["week"] != 0).with_time()
        heads, rows, owner = heads.entries(ubx.RAW_SIGNAL)
        sat = rows["prn"]
        found.add_epochs(
            self._remembered(heads),
            owner,
            np.where(is_gps(sat) | is_sbas(sat), Signal.L1C, NO_SIGNAL),
            sat=sat,
            code_m=rows["code_m"],
            carrier_cycles=where_valid(rows["carrier_cycles"] != 0, rows["carrier_cycles"]),
            doppler_hz=rows["doppler_hz"],
            cn0_dbhz=rows["cn0_dbhz"],
            slip=ubx.SLIP.is_set(rows["loss_of_lock"]),
            half_cycle_open=ubx.HALF_CYCLE_OPEN.is_set(rows["loss_of_lock"]),
        )

    def _read_time(self, messages: MessageBatch, found: Findings) -> None:
        times = messages.read(ubx.NAV_TIMEGPS)
        valid = times["valid"] & ubx.TOW_AND_WEEK_VALID == ubx.TOW_AND_WEEK_VALID
        times = times.timed(times["week"], times["tow_ms"] / 1000, valid)
        found.add_clock(self._remembered(times.only(times.time_ns != NO_TIME)))

    def _read_position(self, messages: MessageBatch, found: Findings) -> None:
        pvt = messages.read(ubx.NAV_PVT_HEAD)
        near_ns = gpstime.from_calendar(pvt["year"], pvt["month"], pvt["day"])
        dated = _is_dated(pvt)
        self._times.add(pvt.position[dated], near_ns[dated])
        if not dated.all():
            near_ns = np.where(dated, near_ns, self._times.before(pvt.position))
        pvt = self._in_week_of(pvt, near_ns)
        found.add_clock(pvt.only(_is_dated(pvt)))
        place = [
            pvt["latitude_e7_deg"] / 1e7,
            pvt["longitude_e7_deg"] / 1e7,
            pvt["height_mm"] / 1e3,
        ]
        found.add_positions(pvt, _fix(pvt), np.array(place), pvt["satellites"])

    def _read_levels(self, messages: MessageBatch, found: Findings) -> None:
        levels = messages.read(ubx.NAV_PL)
        levels = self._in_week_of(levels, self._times.before(levels.position))
        axes = levels["position_axes"]
        valid = (levels["position_valid"] == 1) & (axes >= min(ubx.Axes)) & (axes <= max(ubx.Axes))
        first_m, second_m, vertical_m = levels["position_mm"].T / 1000
        # The corner of the box that the two horizontal levels span.
        found.add_levels(levels, valid * LevelKind.VENDOR, np.hypot(first_m, second_m), vertical_m)


def _is_dated(pvt: MessageBatch) -> Array:
    resolved = pvt["valid"] & ubx.DATE_AND_TIME_RESOLVED == ubx.DATE_AND_TIME_RESOLVED
    return resolved & (pvt["year"] >= _YEARS.start) & (pvt["year"] < _YEARS.stop)


def _fix(pvt: MessageBatch) -> Array:
    """u-blox does not say whether differential corrections are those of an SBAS."""
    flags, kind = pvt["flags"], pvt["fix"]
    valid = ubx.FIX_OK.is_set(flags) & ~ubx.POSITION_INVALID.is_set(pvt["position_flags"])
    valid &= (kind > PvtFix.NONE) & (kind < PvtFix.TIME_ONLY)
    alone = (kind == PvtFix.THREE_D) & ~ubx.CORRECTED.is_set(flags) & ~ubx.RTK.is_set(flags)
    return valid * np.where(alone, Fix.STANDALONE, Fix.OTHER)


def _read_sfrbx(messages: MessageBatch, found: Findings, galileo: PageAssembler) -> None:
    heads = messages.read(ubx.SFRBX_HEAD)
    heads = heads.only(heads["count"].astype(int) * _WORD_BYTES == heads.bytes_left, WRONG_COUNT)
    gnss, signal = heads["gnss"].copy(), heads["signal"].copy()
    if (wanted := (signal == 0) & (gnss == Gnss.SBAS.value)).any():
        frames = _with_words(heads.only(wanted), ubx.SFRBX_SBAS)
        found.add_sbas(frames, frames["number"], sbas_bits(frames["words"]))
    if (wanted := (signal == 0) & (gnss == Gnss.GPS.value)).any():
        subframes = _with_words(heads.only(wanted), ubx.SFRBX_LNAV)
        # Early firmware leaves the signal 0 for CNAV too, whose preamble is two bits higher.
        subframes = subframes.only(subframes["words"][:, 0] >> 24 != lnav.PREAMBLE)
        found.add_lnav_words(subframes, subframes["number"], subframes["words"])
    if (wanted := (signal == ubx.SIGNAL_FNAV) & (gnss == Gnss.GALILEO.value)).any():
        pages = _with_words(heads.only(wanted), ubx.SFRBX_FNAV)
        sat = NUMBERING.sat(Gnss.GALILEO, pages["number"])
        galileo.read(pages, sat, sbas_bits(pages["words"]), found)


def _with_words(heads: MessageBatch, layout: Any) -> MessageBatch:
    start = heads.start - size_of(ubx.SFRBX_HEAD)
    name = f"{heads.name} of {Gnss(heads['gnss'][0]).name}"
    return replace(heads, name=name, start=start).read(layout)


def _read_sfrb(messages: MessageBatch, found: Findings) -> None:
    messages = messages.read(ubx.SFRB)
    frames = messages.only(is_sbas(messages["prn"]))
    words = frames["words"].copy()
    words[:, 7] <<= ubx.SFRB_LAST_WORD_SHIFT
    found.add_sbas(frames, frames["prn"], sbas_bits(words))
    subframes = messages.only(is_gps(messages["prn"]))
    found.add_lnav(subframes, subframes["prn"], lnav.data_bytes(subframes["words"]))
