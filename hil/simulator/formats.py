"""The formats that a simulation can be written in."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from drivers.formats.open_format import OpenFormatEncoder
from drivers.formats.rinex.writer import NavigationEncoder, ObservationEncoder
from drivers.formats.sbas_text import BandedEncoder, EmsEncoder, SbsEncoder
from drivers.formats.taps_csv import TapsEncoder
from drivers.vendors.contract import VENDORS, LogFormat, Vendor
from drivers.vendors.encoder import Encoder, run_starts
from firmware_specs.profile import builtin_profile
from hil.errors import HilError
from hil.simulator.faults.base import Carrier
from hil.simulator.player import Piece
from hil.simulator.simulation import Block, Simulation, by_system
from monitor.gnss.geodesy import to_ecef
from monitor.gnss.records import Band, Ephemerides, Records
from monitor.gnss.signals import SAT_LIMIT
from monitor.gnss.table import Ints
from monitor.simulation.observation import TRACKED


class TimedEncoder(Protocol):
    def timed(self, records: Records) -> tuple[Ints, Sequence[bytes | memoryview]]:
        """The moment at which each message is sent, and the messages."""


class _FrameLines:
    def __init__(self, encoder: EmsEncoder | SbsEncoder | BandedEncoder) -> None:
        self._encoder = encoder

    def timed(self, records: Records) -> tuple[Ints, list[bytes]]:
        lines = self._encoder.encode(records) if len(records.sbas_frames) else b""
        return records.sbas_frames.known_ns, lines.splitlines(keepends=True)


class _TapLines:
    def __init__(self) -> None:
        self._encoder = TapsEncoder()

    def timed(self, records: Records) -> tuple[Ints, list[bytes]]:
        time_ns = records.taps.time_ns
        lines = self._encoder.encode(records).splitlines(keepends=True) if len(time_ns) else []
        has_header = len(lines) - len(time_ns)
        return np.append(time_ns[:has_header], time_ns), lines


class Format(NamedTuple):
    carrier: Carrier
    suffix: str
    encoder: Callable[[], TimedEncoder] | None = None  # None for a set of files
    #: A vendor's format has a stream for each receiver. The others hold all receivers in one.
    vendor: str = ""


_profile = cache(builtin_profile)


def _vendor_format(vendor: Vendor, form: LogFormat) -> Format:
    def encoder() -> TimedEncoder:
        return vendor.encoder(_profile(form.profile) if form.profile else None)

    carrier = Carrier(form.name, sbas_crc=form.sbas_crc, taps=form.taps, l5_frames=form.l5_frames)
    return Format(carrier, form.suffix, encoder, vendor=vendor.name)


def _frames_format(name: str, suffix: str, encoder: Callable, **carries: bool) -> Format:
    carrier = Carrier(name, measurements=False, **carries)
    return Format(carrier, suffix, lambda: _FrameLines(encoder()))


#: The format of the files that an RF simulator loads.
RF_SIMULATOR = "rf"
_TEXT_FORMATS = (
    Format(Carrier("taps", taps=True), ".csv", _TapLines),
    Format(Carrier("open", taps=True, l5_frames=True), ".jsonl", OpenFormatEncoder),
    _frames_format("ems", ".ems", EmsEncoder),
    _frames_format("sbs", ".sbs", SbsEncoder, sbas_crc=False),
    _frames_format("frames", ".txt", BandedEncoder, l5_frames=True),
    Format(Carrier("rinex", stream=False, l5_frames=True), ".obs"),
    Format(Carrier(RF_SIMULATOR, stream=False, l5_frames=True), ".obs"),
)


def all_formats() -> dict[str, Format]:
    binary = [
        _vendor_format(vendor, each) for vendor in VENDORS.values() for each in vendor.formats
    ]
    return {each.carrier.name: each for each in (*binary, *_TEXT_FORMATS)}


def usual_format(l5_frames: bool = False) -> Format:
    """The first vendor's format that will do."""
    return next(f for f in all_formats().values() if f.carrier.l5_frames or not l5_frames)


def format_of_ending(to: str) -> Format | None:
    formats = all_formats().values()
    return next((f for f in formats if f.encoder and to.lower().endswith(f.suffix)), None)


def format_named(name: str | None, to: str = "") -> Format:
    """Without a name, the one that the destination's ending suggests, or else the usual one."""
    if name is None:
        return format_of_ending(to) or usual_format()
    if name.lower() not in (formats := all_formats()):
        raise HilError(f"--format {name}: expected one of {', '.join(formats)}.")
    return formats[name.lower()]


class Streams:
    """The bytes of some receivers of a simulation, with the faults of their links."""

    def __init__(self, simulation: Simulation, form: Format, receivers: Sequence[int]) -> None:
        assert form.encoder
        together = len(receivers) > 1 and not form.vendor
        self._receivers: Sequence[int | None] = [None] if together else receivers
        self._encoders = [form.encoder() for _ in self._receivers]
        self._injector = simulation.injector
        self.names = [
            "network" if n is None else simulation.receivers[n].name for n in self._receivers
        ]

    def pieces(self, block: Block) -> list[list[Piece]]:
        """For each stream, a piece for each moment."""
        return [
            list(self._injector.disturbed(_pieces(encoder, block, receiver), receiver))
            for encoder, receiver in zip(self._encoders, self._receivers, strict=True)
        ]


def _pieces(encoder: TimedEncoder, block: Block, receiver: int | None) -> Iterator[Piece]:
    records = block.records if receiver is None else block.of(receiver)
    if isinstance(encoder, Encoder):
        sent_ns, messages = encoder.timed(records, block.almanac)
    else:
        sent_ns, messages = encoder.timed(records)
    edges = [*run_starts(sent_ns).tolist(), len(messages)]
    for time_ns, start, end in zip(sent_ns[edges[:-1]].tolist(), edges, edges[1:], strict=False):
        yield time_ns, b"".join(messages[start:end])


class RinexFiles:
    """An observation file for each receiver, and one each of ephemerides and of SBAS messages."""

    def __init__(self, simulation: Simulation, receivers: Sequence[int]) -> None:
        tracked = simulation.world.observer.signals
        with_galileo = simulation.world.space.galileo is not None
        signals = {
            letter: [signal for signal in tracked if letter in TRACKED[signal].systems]
            for letter in ("GSE" if with_galileo else "GS")
        }
        sites = [simulation.world.sites[receiver] for receiver in receivers]
        self.names = [*(f"{site.receiver.name}.obs" for site in sites), "gps.nav", "sbas.ems"]
        self._with_l5 = simulation.stage.sends_l5
        self.names += ["sbas-l5.txt"] * self._with_l5
        # The header's position is a rough one, so that no reader can take the truth from it.
        self._observations = {
            receiver: ObservationEncoder(signals, site.receiver.name, to_ecef(*site.near).round(-2))
            for receiver, site in zip(receivers, sites, strict=True)
        }
        self._navigation = NavigationEncoder(with_galileo)
        self._written_sets = np.zeros(0, np.int64)

    def contents(self, block: Block) -> list[bytes]:
        """The next bytes of each file."""
        own = [encoder.encode(block.of(n)) for n, encoder in self._observations.items()]
        shared = block.of(*self._observations) if len(own) == 1 else block.records
        sets = Ephemerides.join([shared.ephemerides, shared.galileo])
        keys, first = np.unique(
            sets.time_ns + sets.sat + SAT_LIMIT * sets.iode.astype(int), return_index=True
        )
        fresh = np.sort(first[~np.isin(keys, self._written_sets)])
        self._written_sets = np.union1d(self._written_sets, keys)
        navigation = Records(klobuchar=shared.klobuchar).with_tables(by_system(sets[fresh]))
        frames, messages = shared.sbas_frames, []
        encoders = [(Band.L1, _FrameLines(EmsEncoder())), (Band.L5, _FrameLines(BandedEncoder()))]
        for band, encoder in encoders[: 1 + self._with_l5]:
            of_band = Records(sbas_frames=frames[frames.band == band])
            messages.append(b"".join(encoder.timed(of_band)[1]))
        return [*own, self._navigation.encode(navigation), *messages]
