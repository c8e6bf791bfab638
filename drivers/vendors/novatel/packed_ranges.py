"""Reads NovAtel's RANGECMP2 and RANGECMP4, whose blocks differ in number and size."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from drivers.vendors.framer import stream_of
from drivers.vendors.messages import WRONG_COUNT, MessageBatch, Numbering, prns, ranks
from drivers.vendors.reader import where_valid
from firmware_specs import novatel
from firmware_specs.bitfields import unpack
from monitor.gnss.constants import L1_HZ, SPEED_OF_LIGHT_M_S
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.signals import CARRIER_HZ, SBAS_SATS
from monitor.gnss.table import Array, Ints

_NUMBERING = Numbering(
    (system, prns(letter), codes) for system, (letter, codes) in novatel.PACKED_SIGNALS.items()
)
_SATELLITE_BYTES = novatel.RANGECMP2_SATELLITE.sizeof()
_SIGNAL_BYTES = novatel.RANGECMP2_SIGNAL.sizeof()
#: A reference block comes every second, and its number comes round again after eight.
_REFERENCE_LIFE_NS = 4 * SECOND_NS

#: The logs that could be read, the log of each row, and columns of `Measurements`.
Ranges = tuple[MessageBatch, Ints, dict[str, Array]]


def _sizes(heads: MessageBatch) -> Ints:
    """Return each log's count of bytes, or -1 where it has fewer, which no walk then fits."""
    return np.where(heads["count"] <= heads.bytes_left, heads["count"].astype(np.int64), -1)


def _blocks(layout: Any, heads: MessageBatch, starts: Ints) -> dict[str, Any]:
    return unpack(layout, heads.data[starts[:, None] + np.arange(layout.sizeof())[::-1]])


def read_rangecmp2(heads: MessageBatch) -> Ranges:
    data = heads.data.data
    walks, fits = [], []
    for at, size in zip(heads.start.tolist(), _sizes(heads).tolist(), strict=True):
        end, walk = at + size, []
        while at + _SATELLITE_BYTES <= end:
            walk.append(at)
            at += _SATELLITE_BYTES + (data[at + _SATELLITE_BYTES - 1] >> 4) * _SIGNAL_BYTES
        fits.append(at == end)
        walks += [walk] if at == end else []
    heads = heads.only(np.array(fits, bool), WRONG_COUNT)
    starts = np.array([at for walk in walks for at in walk], np.int64)
    bases = _blocks(novatel.RANGECMP2_SATELLITE, heads, starts)
    counts = bases["count"].astype(np.int64)
    of = np.repeat(np.arange(len(starts)), counts)
    signal_starts = starts[of] + _SATELLITE_BYTES + ranks(counts) * _SIGNAL_BYTES
    own = _blocks(novatel.RANGECMP2_SIGNAL, heads, signal_starts)
    sat = _NUMBERING.sat(bases["system"], bases["prn"])[of]
    signal = _NUMBERING.signal(sat, own["signal"])
    base_m, carrier_hz = bases["code_m"][of], CARRIER_HZ[signal]
    cycles = (base_m + own["carrier_m"]) * carrier_hz / SPEED_OF_LIGHT_M_S
    owner = np.repeat(np.arange(len(heads)), np.array([*map(len, walks)], np.int64))[of]
    return (
        heads,
        owner,
        {
            "signal": signal,
            "sat": sat,
            "code_m": where_valid(own["code_locked"] > 0, base_m + own["code_m"]),
            "carrier_cycles": where_valid(own["phase_locked"] > 0, cycles),
            "doppler_hz": (bases["doppler_hz"][of] + own["doppler_hz"]) * carrier_hz / L1_HZ,
            "cn0_dbhz": own["cn0_dbhz"],
            "lock_s": own["lock_s"],
            "half_cycle_open": own["parity_known"] == 0,
        },
    )


class _BitStream:
    """Gives the fields of some bytes from the lowest bit up, or raises ValueError past the end."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, width: int) -> int:
        first, self._at = self._at, self._at + width
        if self._at > 8 * len(self._data):
            raise ValueError("past the end")
        octets = self._data[first >> 3 : (self._at + 7) >> 3]
        return int.from_bytes(octets, "little") >> (first & 7) & ((1 << width) - 1)

    def members(self, width: int) -> list[int]:
        """Read a mask, and list the places of its set bits."""
        mask = self.take(width)
        return [place for place in range(mask.bit_length()) if mask >> place & 1]


def _value(word: int, width: int, step: float) -> float:
    value, half = word & ((1 << width) - 1), 1 << (width - 1)
    if width == novatel.BLOCK_BITS[False, True][0]:  # A whole range has no sign.
        return math.nan if value == 2 * half - 1 else value * step
    return math.nan if value == half else ((value ^ half) - half) * step


class _Reference(NamedTuple):
    number: int
    time_ns: int
    code_m: float
    carrier_m: float
    rate_m_s: float


class Rangecmp4:
    """Holds each signal's last reference block, which its differential blocks are added to."""

    def __init__(self) -> None:
        #: By stream, and by system, satellite and signal type.
        self._references: dict[int, dict[tuple[int, ...], _Reference]] = defaultdict(dict)

    def read(self, heads: MessageBatch) -> Ranges:
        rows, fits, orphaned = [], list[bool](), []
        columns = heads.position, heads.time_ns, heads.start, _sizes(heads)
        owner = 0
        for position, time_ns, at, size in zip(*(c.tolist() for c in columns), strict=True):
            bits = _BitStream(heads.data[at : at + size].tobytes())
            try:
                own = self._signals(bits, time_ns, self._references[stream_of(position)])
            except ValueError:
                fits.append(False)
                continue
            rows += [(owner, *each) for each in own if each]
            fits.append(True)
            orphaned.append(not all(own))
            owner += 1
        heads = heads.only(np.array(fits, bool), WRONG_COUNT)
        heads.count(np.array(orphaned, bool), "it has signals whose reference block is missing")
        table = np.array(rows).reshape(-1, 8).T
        owners, system, number, kind, head = table[:5].astype(np.int64)
        code_m, carrier_m, rate_m_s = table[5:]
        first = np.where(system == novatel.PACKED_SBAS, SBAS_SATS.start, 1)
        sat = _NUMBERING.sat(system, first + number)
        signal = _NUMBERING.signal(sat, kind)
        cycles_per_m = CARRIER_HZ[signal] / SPEED_OF_LIGHT_M_S
        return (
            heads,
            owners,
            {
                "signal": signal,
                "sat": sat,
                "code_m": code_m,
                "carrier_cycles": carrier_m * cycles_per_m,
                "doppler_hz": -rate_m_s * cycles_per_m,
                "cn0_dbhz": novatel.BLOCK_CN0.of(head) * novatel.BLOCK_CN0_DBHZ,
                "lock_s": np.array(novatel.BLOCK_LOCK_S)[novatel.BLOCK_LOCK.of(head)],
                "half_cycle_open": ~novatel.BLOCK_PARITY_KNOWN.is_set(head),
            },
        )

    def _signals(self, bits: _BitStream, time_ns: int, references: dict) -> list[tuple]:
        """Return a row for each signal of our systems, which is empty if it lacks its reference."""
        rows: list[tuple] = []
        for system in bits.members(novatel.SYSTEM_MASK_BITS):
            numbers = bits.members(novatel.SATELLITE_MASK_BITS)
            kinds = bits.members(novatel.SIGNAL_MASK_BITS)
            for number, places in [(each, bits.members(len(kinds))) for each in numbers]:
                opening = bits.take(novatel.SATELLITE_HEAD_BITS)
                differential = novatel.DIFFERENTIAL.is_set(opening)
                if system == novatel.PACKED_GLONASS and not differential:
                    bits.take(novatel.GLONASS_FREQUENCY_BITS)
                base = _Reference(novatel.REFERENCE_ID.of(opening), time_ns, 0, 0, 0)
                for place in places:
                    widths = novatel.BLOCK_BITS[differential, place == places[0]]
                    block = bits.take(novatel.SIGNAL_HEAD_BITS + sum(widths))
                    if system not in novatel.PACKED_SIGNALS:
                        continue
                    key, head = (system, number, kinds[place]), block & _HEAD_MASK
                    own = _values(block >> novatel.SIGNAL_HEAD_BITS, widths)
                    if differential:
                        values = _from_reference(own, base, references.get(key))
                    else:
                        code_m = base.code_m + own[0]
                        values = code_m, code_m + own[1], base.rate_m_s + own[2]
                        references[key] = _Reference(base.number, time_ns, *values)
                        base = references[key] if place == places[0] else base
                    rows.append((*key, head, *values) if values else ())
        return rows


_HEAD_MASK = (1 << novatel.SIGNAL_HEAD_BITS) - 1


def _values(word: int, widths: tuple[int, int, int]) -> tuple[float, ...]:
    shifts = 0, widths[0], widths[0] + widths[1]
    parts = zip(shifts, widths, novatel.BLOCK_STEPS, strict=True)
    return tuple(_value(word >> shift, width, step) for shift, width, step in parts)


def _from_reference(
    own: tuple[float, ...], named: _Reference, held: _Reference | None
) -> tuple[float, ...]:
    if not held or held.number != named.number:
        return ()
    if not 0 <= (age_ns := named.time_ns - held.time_ns) <= _REFERENCE_LIFE_NS:
        return ()
    moved_m = held.rate_m_s * age_ns / SECOND_NS
    return held.code_m + moved_m + own[0], held.carrier_m + moved_m + own[1], held.rate_m_s + own[2]
