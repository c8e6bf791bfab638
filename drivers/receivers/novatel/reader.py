"""NovAtel OEM logs to records."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from drivers.protocols import NOVATEL
from drivers.receivers.events import NO_TIME
from drivers.receivers.findings import Findings, where_valid
from drivers.receivers.latest import Latest
from drivers.receivers.messages import Messages
from drivers.receivers.novatel import navigation
from drivers.receivers.novatel.taps import SqmPairs
from drivers.receivers.numbering import Numbering, prns
from drivers.receivers.reader import Handler, Reader
from firmware_specs import novatel
from firmware_specs.bitfields import unpack
from firmware_specs.bytefields import size_of
from firmware_specs.novatel import Id, PositionType, System
from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.geodesy import to_geodetic
from monitor.records import Fix
from monitor.signals import CARRIER_HZ
from monitor.table import Array, Ints

NUMBERING = Numbering(
    (system, prns(letter), novatel.SIGNALS[system])
    for system, letter in ((System.GPS, "G"), (System.SBAS, "S"), (System.GALILEO, "E"))
)
FIX_BY_TYPE = {
    PositionType.NONE: Fix.NONE,
    PositionType.SINGLE: Fix.STANDALONE,
    PositionType.SBAS: Fix.SBAS,
}
_FIXES = np.full(256, Fix.OTHER)
_FIXES[list(FIX_BY_TYPE)] = list(FIX_BY_TYPE.values())


class NovatelReader(Reader):
    protocol = NOVATEL
    advice = {  # noqa: RUF012
        Id.RANGECMP2: "RANGECMP2 is not read; measurements come from RANGE or RANGECMP.",
        Id.RANGECMP4: "RANGECMP4 is not read; measurements come from RANGE or RANGECMP.",
        Id.ALLSQMDATA: "ALLSQMDATA has no public layout; taps come from ALLSQMI and ALLSQMQ.",
    }

    def handlers(self) -> Mapping[Any, Handler]:
        return {
            Id.RANGE: self._take_range,
            Id.RANGECMP: self._take_compressed_range,
            Id.BESTPOS: _read_position,
            Id.BESTXYZ: _read_ecef_position,
            Id.ALLSQMI: self._sqm.take_in_phase,
            Id.ALLSQMQ: self._sqm.take_quadrature,
            **navigation.HANDLERS,
        }

    def bodies(self, frames: Messages) -> Messages:
        logs = frames.read(novatel.HEADER)
        start = frames.start + logs["header_bytes"]
        logs = replace(logs, start=start, end=logs.end - size_of(novatel.TRAILER))
        logs = logs.only(~novatel.NOT_A_BINARY_LOG.is_set(logs["type"]))
        first = novatel.SOURCE.of(logs["type"]) != novatel.SECOND_ANTENNA
        logs = logs.only(first, "it is of the second antenna")
        known = (logs["week"] != 0) & (logs["time_status"] != novatel.TimeStatus.UNKNOWN)
        return logs.timed(logs["week"], logs["tow_ms"] / 1000, known)

    def conclude(self, found: Findings) -> None:
        """Where an epoch is logged in both forms, the first is taken."""
        for compressed, heads in self._ranges.items():
            other_ns = self._range_times[not compressed].before(heads.position)
            heads = heads.only(other_ns != heads.time_ns, "its epoch has come in the other form")
            (_read_compressed_range if compressed else _read_range)(heads, found)
        self._ranges.clear()
        for times in self._range_times:
            times.forget()
        self._sqm.conclude(found)

    def finish(self, stream: int, found: Findings) -> None:
        self._sqm.finish(stream, found)

    @cached_property
    def _sqm(self) -> SqmPairs:
        return SqmPairs(self.tallies, self.correlators)

    @cached_property
    def _ranges(self) -> dict[bool, Messages]:
        return {}

    @cached_property
    def _range_times(self) -> tuple[Latest, Latest]:
        return Latest(NO_TIME), Latest(NO_TIME)

    def _take_range(self, messages: Messages, _: Findings, compressed: bool = False) -> None:
        heads = self._ranges[compressed] = messages.with_time().read(novatel.COUNT)
        self._range_times[compressed].add(heads.position, heads.time_ns)

    def _take_compressed_range(self, messages: Messages, found: Findings) -> None:
        self._take_range(messages, found, compressed=True)


def _read_range(heads: Messages, found: Findings) -> None:
    heads, rows, owner = heads.entries(novatel.RANGE_SIGNAL)
    _add_epochs(heads, owner, rows, found, wrapped=False)


def _read_compressed_range(heads: Messages, found: Findings) -> None:
    heads, rows, owner = heads.entries(novatel.RANGECMP_SIGNAL)
    fields = unpack(novatel.RANGECMP_BITS, rows["packed"][:, ::-1])
    _add_epochs(heads, owner, fields, found, wrapped=True)


def _add_epochs(heads: Messages, owner: Ints, rows: Any, found: Findings, wrapped: bool) -> None:
    status = rows["status"]
    sat = NUMBERING.sat(novatel.SYSTEM.of(status), rows["prn"])
    signal = NUMBERING.signal(sat, novatel.SIGNAL.of(status))
    cycles = -rows["adr_cycles"]
    if wrapped:
        by_code = rows["code_m"] * CARRIER_HZ[signal] / SPEED_OF_LIGHT_M_S
        cycles += np.rint((by_code - cycles) / novatel.ADR_WRAP_CYCLES) * novatel.ADR_WRAP_CYCLES
    found.add_epochs(
        heads,
        owner,
        signal,
        sat=sat,
        code_m=where_valid(novatel.CODE_LOCKED.is_set(status), rows["code_m"]),
        carrier_cycles=where_valid(novatel.PHASE_LOCKED.is_set(status), cycles),
        doppler_hz=rows["doppler_hz"],
        cn0_dbhz=rows["cn0_dbhz"],
        lock_s=rows["lock_s"],
        half_cycle_open=~novatel.PARITY_KNOWN.is_set(status),
    )


def _fix(logs: Messages) -> Array:
    return _FIXES.take(logs["type"], mode="clip") * (logs["status"] == novatel.SOLVED)


def _read_position(messages: Messages, found: Findings) -> None:
    logs = messages.with_time().read(novatel.BESTPOS)
    height_m = logs["sea_level_height_m"] + logs["undulation_m"]
    place = np.array([logs["latitude_deg"], logs["longitude_deg"], height_m])
    found.add_positions(logs, _fix(logs), place, logs["satellites"])


def _read_ecef_position(messages: Messages, found: Findings) -> None:
    logs = messages.with_time().read(novatel.BESTXYZ)
    found.add_positions(logs, _fix(logs), np.array(to_geodetic(logs["ecef_m"])), logs["satellites"])
