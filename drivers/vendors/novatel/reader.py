"""Converts NovAtel OEM logs to records."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from drivers.vendors import ephemerides
from drivers.vendors.clock import NO_TIME
from drivers.vendors.ephemerides import SAME_TERMS, SEMICIRCLE_TERMS, time_of_week_near
from drivers.vendors.framer import FrameProtocol, header_time
from drivers.vendors.messages import LatestValues, MessageBatch, Numbering, prns
from drivers.vendors.novatel.packed_ranges import Rangecmp4, Ranges, read_rangecmp2
from drivers.vendors.novatel.taps import SqmPairs
from drivers.vendors.reader import Findings, Handler, Reader, where_valid
from firmware_specs import lnav, novatel
from firmware_specs.bitfields import unpack
from firmware_specs.bytefields import Octets, dtype_of, size_of
from firmware_specs.novatel import ChannelSystem, LogId, PositionType
from firmware_specs.sbas import l5
from firmware_specs.sbas.frame import l1_message_type, l1_preamble_phase, sealed
from monitor.gnss import gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.geodesy import to_geodetic
from monitor.gnss.records import Band, Ephemerides, Fix, Klobuchar
from monitor.gnss.signals import CARRIER_HZ, GALILEO_SATS
from monitor.gnss.table import Array, Ints

BAND_BY_SIGNAL = {novatel.FRAME2_L1: Band.L1, novatel.FRAME2_L5: Band.L5}
_WORD_BITS = 30


def _read_frames(messages: MessageBatch, found: Findings) -> None:
    frames = messages.read(novatel.RAWSBASFRAME)
    found.add_sbas(frames, frames["prn"], sealed(frames["frame"]))


def _read_frames_of_any_band(messages: MessageBatch, found: Findings) -> None:
    logs = messages.read(novatel.RAWSBASFRAME2_HEAD)
    logs = logs.only(np.isin(logs["signal"], list(BAND_BY_SIGNAL)), "its signal is unknown")
    for signal, band in BAND_BY_SIGNAL.items():
        frames = logs.only(logs["signal"] == signal)
        if band == Band.L5:
            frames = frames.only(_is_dfmc(frames), "its L5 frame has the old layout of L1")
        found.add_sbas(frames, frames["prn"], sealed(frames["frame"]), band)


def _is_dfmc(frames: MessageBatch) -> Array:
    """Logs that version 0.1.0 simulated leave the preamble's kind at 0, but state DFMC's type."""
    bits, stated = sealed(frames["frame"]), frames["message_type"]
    is_old = (l1_preamble_phase(bits) >= 0) & (stated == l1_message_type(bits))
    is_marked = frames["preamble_kind"] == novatel.FRAME2_DFMC_PREAMBLE
    return is_marked | ((stated == l5.message_type(bits)) & ~is_old)


def _read_frames_with_crc(messages: MessageBatch, found: Findings) -> None:
    frames = messages.read(novatel.RAWWAASFRAMEWP)
    found.add_sbas(frames, frames["prn"], frames["frame"])


def _read_subframes(messages: MessageBatch, found: Findings) -> None:
    logs = messages.read(novatel.RAWGPSSUBFRAME)
    found.add_lnav(logs, logs["prn"], logs["subframe"])


def _read_three_subframes(messages: MessageBatch, found: Findings) -> None:
    logs = messages.read(novatel.RAWEPHEM)
    data = logs["subframes"].reshape(-1, lnav.SUBFRAME_BYTES)
    each = logs.rows(np.repeat(np.arange(len(logs)), 3))
    found.add_lnav(each, each["prn"], data)


def _read_subframes_with_parity(messages: MessageBatch, found: Findings) -> None:
    """No public source says how the words are packed or inverted. The parity shows it."""
    logs = messages.read(novatel.RAWGPSSUBFRAMEWP)
    bits = np.unpackbits(logs["subframe"], axis=1)
    weights = np.uint32(1) << np.arange(_WORD_BITS, dtype=np.uint32)[::-1]
    words = np.zeros((len(logs), 10), np.uint32)
    for step in (_WORD_BITS, 32):
        packed = bits[:, : 10 * step].reshape(-1, 10, step)[:, :, :_WORD_BITS] @ weights
        for reading in lnav.upright_readings(packed):
            good = lnav.parity_is_good(reading)
            words[good] = reading[good]
    readable = words[:, 0] != 0
    logs = logs.only(readable, "the GPS subframe fails its parity")
    found.add_lnav_words(logs, logs["prn"], words[readable])


def _read_ephemerides(messages: MessageBatch, found: Findings) -> None:
    found.add_ephemerides(messages.read(novatel.GPSEPHEM), _ephemerides)


def _read_galileo(messages: MessageBatch, found: Findings) -> None:
    logs = messages.read(novatel.GALFNAVEPHEMERIS)
    found.add_galileo(logs, logs["prn"].astype(np.int64) + GALILEO_SATS.start - 1, _galileo)


def _galileo(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms = ephemerides.terms_of(content.view(dtype_of(novatel.GALFNAVEPHEMERIS))[:, 0])
    return ephemerides.fnav_ephemerides(terms, sat, near_ns)


def _read_ionosphere(messages: MessageBatch, found: Findings) -> None:
    found.add_klobuchar(messages.read(novatel.ION), _klobuchar)


def _ephemerides(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms = content.view(dtype_of(novatel.GPSEPHEM))[:, 0]
    # Sources differ on which week is that of toe. The other, that of transmission, is not later.
    week = np.minimum(terms["week"], terms["toe_week"])
    week = np.where(
        week < gpstime.ERA_WEEKS, gpstime.full_week(week, near_ns // gpstime.WEEK_NS), week
    )
    sane = (week < gpstime.WEEK_LIMIT) & (np.abs(terms["tow_s"]) <= gpstime.WEEK_S)
    sent_ns = gpstime.from_week_tow(week, terms["tow_s"])
    toe_ns = np.where(sane, time_of_week_near(terms["toe_s"], sent_ns), NO_TIME)
    same = {*SAME_TERMS, *SEMICIRCLE_TERMS} - {"sqrt_a", "health"}
    return Ephemerides(
        time_ns=toe_ns,
        known_ns=toe_ns,
        sat=sat,
        iodc=terms["iodc"],
        health=np.minimum(terms["health"], 0xFF),
        ura_m=np.sqrt(terms["ura_m2"]),
        toc_ns=time_of_week_near(terms["toc_s"], sent_ns),
        sqrt_a=np.sqrt(terms["semi_major_m"]),
        **{name: terms[name] for name in same},
    )


def _klobuchar(content: Octets, _: Ints, near_ns: Ints) -> Klobuchar:
    terms = content.view(dtype_of(novatel.ION))[:, 0]
    return Klobuchar(near_ns, near_ns, terms["alpha"], terms["beta"])


NUMBERING = Numbering(
    (system, prns(letter), novatel.SIGNALS[system])
    for system, letter in (
        (ChannelSystem.GPS, "G"),
        (ChannelSystem.SBAS, "S"),
        (ChannelSystem.GALILEO, "E"),
    )
)
FIX_BY_TYPE = {
    PositionType.NONE: Fix.NONE,
    PositionType.SINGLE: Fix.STANDALONE,
    PositionType.SBAS: Fix.SBAS,
}
_FIXES = np.full(256, Fix.OTHER)
_FIXES[list(FIX_BY_TYPE)] = list(FIX_BY_TYPE.values())


_CRC_BYTES = novatel.CHECK.trailer_bytes
_OVERHEAD_BYTES = size_of(novatel.HEADER) + _CRC_BYTES
_RANGE_FORMS = (LogId.RANGE, LogId.RANGECMP, LogId.RANGECMP2, LogId.RANGECMP4)
#: The lock times that every form can state, of which RANGECMP2 stops at 131 s. Where forms take
#: turns, only these are given, or else each change to a coarser form would look like a slip.
_COMMON_LOCKS_S = np.array([each for each in novatel.BLOCK_LOCK_S if each < 131])
_RANGE_ADVICE = "measurements come from RANGE, RANGECMP, RANGECMP2 or RANGECMP4."
#: Logs that are sent at the time they state, and those that hold SBAS frames.
_TIMELY = (*_RANGE_FORMS, LogId.BESTPOS, LogId.BESTXYZ, LogId.ALLSQMI)
_SBAS = (LogId.RAWWAASFRAME, LogId.RAWSBASFRAME, LogId.RAWWAASFRAMEWP)


def _measure(prefix: Array) -> tuple[Array, Ints]:
    length = prefix["body_bytes"].astype(np.int64) + prefix["header_bytes"] + _CRC_BYTES
    return prefix["id"], length * (prefix["header_bytes"] >= size_of(novatel.HEADER))


def _measure_short(prefix: Array) -> tuple[Array, Ints]:
    overhead = size_of(novatel.SHORT_HEADER) + _CRC_BYTES
    return prefix["id"], prefix["body_bytes"].astype(np.int64) + overhead


class ShortLogReader(Reader):
    """Logs with the short header of inertial products are counted, and none is read."""

    protocol = FrameProtocol(
        "novatel-short", novatel.SHORT_SYNC, novatel.SHORT_PREFIX, _measure_short, novatel.CHECK
    )


class NovatelReader(Reader):
    protocol = FrameProtocol(
        "novatel",
        novatel.SYNC,
        novatel.PREFIX,
        _measure,
        novatel.CHECK,
        longest={number: size + _OVERHEAD_BYTES for number, size in novatel.LONGEST_BODY.items()},
        sent_ns=header_time(novatel.HEADER, _TIMELY),
        sbas_ns=header_time(novatel.HEADER, _SBAS),
    )
    advice = {  # noqa: RUF012
        LogId.RANGECMP3: f"RANGECMP3 is not read; {_RANGE_ADVICE}",
        LogId.RANGECMP5: f"RANGECMP5 is not read; {_RANGE_ADVICE}",
        LogId.ALLSQMDATA: "ALLSQMDATA has no public layout; taps come from ALLSQMI and ALLSQMQ.",
    }

    def handlers(self) -> Mapping[Any, Handler]:
        return {
            **{form: partial(self._take_range, form) for form in _RANGE_FORMS},
            LogId.BESTPOS: _read_position,
            LogId.BESTXYZ: _read_ecef_position,
            LogId.ALLSQMI: self._sqm.take_in_phase,
            LogId.ALLSQMQ: self._sqm.take_quadrature,
            LogId.RAWWAASFRAME: _read_frames,
            LogId.RAWSBASFRAME: _read_frames,
            LogId.RAWSBASFRAME2: _read_frames_of_any_band,
            LogId.RAWWAASFRAMEWP: _read_frames_with_crc,
            LogId.RAWEPHEM: _read_three_subframes,
            LogId.RAWGPSSUBFRAME: _read_subframes,
            LogId.RAWGPSSUBFRAMEWP: _read_subframes_with_parity,
            LogId.GPSEPHEM: _read_ephemerides,
            LogId.GALFNAVEPHEMERIS: _read_galileo,
            LogId.IONUTC: _read_ionosphere,
        }

    def bodies(self, frames: MessageBatch) -> MessageBatch:
        logs = frames.read(novatel.HEADER)
        start = frames.start + logs["header_bytes"]
        logs = replace(logs, start=start, end=logs.end - _CRC_BYTES)
        logs = logs.only(~novatel.NOT_A_BINARY_LOG.is_set(logs["type"]))
        first = novatel.SOURCE.of(logs["type"]) != novatel.SECOND_ANTENNA
        logs = logs.only(first, "it is of the second antenna")
        known = (logs["week"] != 0) & (logs["time_status"] != novatel.TimeStatus.UNKNOWN)
        return logs.timed(logs["week"], logs["tow_ms"] / 1000, known)

    def conclude(self, found: Findings) -> None:
        for form, heads in self._ranges.items():
            self._add_ranges(form, *self._range_readers[form](heads), found)
        self._ranges.clear()
        for times in self._range_times.values():
            times.forget()
        self._sqm.conclude(found)

    def _add_ranges(
        self,
        form: LogId,
        heads: MessageBatch,
        owner: Ints,
        columns: dict[str, Any],
        found: Findings,
    ) -> None:
        """Where an epoch is logged in several forms, the first is taken.

        The others have been read too, since a later log may refer to their blocks.
        """
        is_new, is_mixed = np.ones(len(heads), bool), np.zeros(len(heads), bool)
        for other in self._range_times.keys() - {form}:
            last_ns = self._range_times[other].before(heads.position)
            is_new &= last_ns != heads.time_ns
            if {form, other} & {LogId.RANGECMP2, LogId.RANGECMP4}:
                is_mixed |= last_ns != NO_TIME
        if is_mixed.any():
            lock_s = columns["lock_s"]
            common_s = _COMMON_LOCKS_S[np.searchsorted(_COMMON_LOCKS_S[1:], lock_s, "right")]
            columns["lock_s"] = np.where(is_mixed[owner], common_s, lock_s)
        if not is_new.all():
            heads, kept = heads.only(is_new, "its epoch has come in the other form"), is_new[owner]
            owner = (is_new.cumsum() - 1)[owner[kept]]
            columns = {name: each[kept] for name, each in columns.items()}
        found.add_epochs(heads, owner, **columns)

    def finish(self, stream: int, found: Findings) -> None:
        self._sqm.finish(stream, found)

    @cached_property
    def _sqm(self) -> SqmPairs:
        return SqmPairs(self.tallies, self.correlators)

    @cached_property
    def _ranges(self) -> dict[LogId, MessageBatch]:
        return {}

    @cached_property
    def _range_times(self) -> dict[LogId, LatestValues]:
        return defaultdict(lambda: LatestValues(NO_TIME))

    @cached_property
    def _range_readers(self) -> dict[LogId, Callable[[MessageBatch], Ranges]]:
        readers = _read_range, _read_compressed_range, read_rangecmp2, Rangecmp4().read
        return dict(zip(_RANGE_FORMS, readers, strict=True))

    def _take_range(self, form: LogId, messages: MessageBatch, _: Findings) -> None:
        heads = self._ranges[form] = messages.with_time().read(novatel.COUNT)
        self._range_times[form].add(heads.position, heads.time_ns)


def _read_range(heads: MessageBatch) -> Ranges:
    heads, rows, owner = heads.entries(novatel.RANGE_SIGNAL)
    return _unpacked(heads, owner, rows, wrapped=False)


def _read_compressed_range(heads: MessageBatch) -> Ranges:
    heads, rows, owner = heads.entries(novatel.RANGECMP_SIGNAL)
    fields = unpack(novatel.RANGECMP_BITS, rows["packed"][:, ::-1])
    return _unpacked(heads, owner, fields, wrapped=True)


def _unpacked(heads: MessageBatch, owner: Ints, rows: Any, wrapped: bool) -> Ranges:
    status = rows["status"]
    sat = NUMBERING.sat(novatel.SYSTEM.of(status), rows["prn"])
    signal = NUMBERING.signal(sat, novatel.SIGNAL.of(status))
    cycles = -rows["adr_cycles"]
    if wrapped:
        by_code = rows["code_m"] * CARRIER_HZ[signal] / SPEED_OF_LIGHT_M_S
        cycles += np.rint((by_code - cycles) / novatel.ADR_WRAP_CYCLES) * novatel.ADR_WRAP_CYCLES
    return (
        heads,
        owner,
        {
            "signal": signal,
            "sat": sat,
            "code_m": where_valid(novatel.CODE_LOCKED.is_set(status), rows["code_m"]),
            "carrier_cycles": where_valid(novatel.PHASE_LOCKED.is_set(status), cycles),
            "doppler_hz": rows["doppler_hz"],
            "cn0_dbhz": rows["cn0_dbhz"],
            "lock_s": rows["lock_s"],
            "half_cycle_open": ~novatel.PARITY_KNOWN.is_set(status),
        },
    )


def _fix(logs: MessageBatch) -> Array:
    return _FIXES.take(logs["type"], mode="clip") * (logs["status"] == novatel.SOLVED)


def _read_position(messages: MessageBatch, found: Findings) -> None:
    logs = messages.with_time().read(novatel.BESTPOS)
    height_m = logs["sea_level_height_m"] + logs["undulation_m"]
    place = np.array([logs["latitude_deg"], logs["longitude_deg"], height_m])
    found.add_positions(logs, _fix(logs), place, logs["satellites"])


def _read_ecef_position(messages: MessageBatch, found: Findings) -> None:
    logs = messages.with_time().read(novatel.BESTXYZ)
    found.add_positions(logs, _fix(logs), np.array(to_geodetic(logs["ecef_m"])), logs["satellites"])
