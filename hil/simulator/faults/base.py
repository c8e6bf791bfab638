"""What all faults share, and the three places where one can act."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from drivers.sbas.editor import FrameEditor
from drivers.sbas.uplink import Broadcaster
from drivers.vendors.editing import MeasurementChanges
from firmware_specs.sbas.l5 import Edition
from hil.config.documents import Geo, Names, Satellites, Whole
from hil.output.wording import listed
from hil.simulator.player import Piece
from monitor.gnss.signals import sat_name
from monitor.gnss.table import Array, Bools, Floats, Ints
from monitor.sbas.l1.manners import GENERIC, Manner
from monitor.settings import Section
from monitor.simulation.atmosphere import Sight
from monitor.simulation.randomness import Randomness

#: The key of a fault that is at fault, and the cause.
Objection = tuple[str, str]


@dataclass(frozen=True)
class Stage:
    """Says what a scenario's faults can act on."""

    first_s: int  # the GPS second from which `start_s` counts
    duration_s: int
    receivers: Sequence[str]
    measured_sats: Sequence[int]
    masked_sats: Sequence[int]
    geos: Sequence[int]
    grid_points: Array
    randomness: Randomness
    recorded: bool = False
    #: Why the directions to the satellites are not known; empty if they are.
    lacks_geometry: str = ""
    sends_l5: bool = False
    #: Those that the L5 service has corrections or an orbit for.
    l5_sats: Sequence[int] = ()
    l5_edition: Edition = Edition.ED259A
    #: Of a simulated GEO: its manner, and its whole PRN mask.
    manner: Manner = GENERIC
    mask: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def receivers_named(self, name: str) -> list[int]:
        """A station's name stands for all its receivers."""
        wanted = name.lower()
        names = (each.lower() for each in self.receivers)
        return [i for i, each in enumerate(names) if wanted in (each, each.rpartition("-")[0])]


@dataclass(frozen=True)
class Carrier:
    """Says what an output can carry."""

    name: str
    measurements: bool = True
    sbas_crc: bool = True
    stream: bool = True
    paced: bool = True
    taps: bool = False
    l5_frames: bool = False


def unknown_satellites(key: str, sats: Sequence[int], known: Sequence[int]) -> Iterator[Objection]:
    for sat in sats:
        if sat not in known:
            names = " ".join(map(sat_name, known)) or "none"
            yield key, f"{sat_name(sat)} is not in this scenario, which has: {names}."


class Fault(Section):
    kind: str
    start_s: Whole = Field(ge=0)
    duration_s: Whole | None = Field(default=None, gt=0)  # None: to the end

    #: Whether it lengthens or shortens a range, and so can mislead a user until an alert comes.
    misleads: ClassVar[bool] = False

    @property
    def span_s(self) -> int | None:
        """Return how long it lasts."""
        return self.duration_s

    def holds(self, since_s: Array | int) -> Any:
        """Tell whether it acts at these seconds since `start_s`."""
        return (since_s >= 0) & (since_s < (self.span_s or np.inf))

    def objections(self, stage: Stage) -> Iterator[Objection]:
        span = (
            f"the {'recording' if stage.recorded else 'scenario'}, which lasts {stage.duration_s} s"
        )
        if self.start_s >= stage.duration_s:
            yield "start_s", f"{self.start_s} s is not within {span}."
        elif (end_s := self.start_s + (self.duration_s or 0)) > stage.duration_s:
            yield "duration_s", f"the fault would end at {end_s} s, after {span}."

    def unfit_for(self, carrier: Carrier) -> str:
        """Tell why an output cannot show this fault; empty if it can."""
        return ""


class ReceiverFault(Fault):
    """Describes a fault that may be held to some receivers."""

    receivers: Names | None = None

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        for name in self.receivers or ():
            if not stage.receivers_named(name):
                known = listed(stage.receivers)
                yield "receivers", f"no receiver or station is named {name}. There are: {known}."

    def struck(self, stage: Stage) -> list[int]:
        names = self.receivers or stage.receivers
        return [index for name in names for index in stage.receivers_named(name)]


@dataclass
class FaultedRays:
    """Describes the measurements that a fault acts on."""

    since_s: Array  # since its start
    sat: Array
    signal: Array
    find_sight: Callable[[], Sight]
    randomness: Randomness

    @cached_property
    def sight(self) -> Sight:
        return self.find_sight()

    def changed(self, **columns: Any) -> MeasurementChanges:
        return MeasurementChanges(self.signal, **columns)

    def delayed(self, range_m: Floats | float, rate_m_s: Floats | float = 0) -> MeasurementChanges:
        """Delay the code and the carrier alike."""
        return self.changed(code_m=range_m, carrier_m=range_m, rate_m_s=rate_m_s)


class RangeFault(ReceiverFault):
    """Acts on measurements."""

    satellites: Satellites | None = None

    misleads = True
    needs_geometry: ClassVar[bool] = False
    #: Whether it is also asked about the measurements after its end.
    lingers: ClassVar[bool] = False
    targets_key: ClassVar[str] = "satellites"

    @property
    def targets(self) -> Sequence[int] | None:
        """Return the satellites; None for all."""
        return self.satellites

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        raise NotImplementedError

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if not stage.measured_sats:
            yield "kind", "it changes measurements, and the recording has none."
        yield from unknown_satellites(self.targets_key, self.targets or (), stage.measured_sats)
        if self.needs_geometry and stage.lacks_geometry:
            yield "kind", f"it needs the directions to the satellites, but {stage.lacks_geometry}."

    def unfit_for(self, carrier: Carrier) -> str:
        return "" if carrier.measurements else f"{carrier.name} holds no measurements."


@dataclass
class Air:
    """Describes the frames that a fault acts on."""

    editor: FrameEditor
    rows: Bools  # those of its GEO and its time
    since_s: Ints
    stage: Stage


class FrameFault(Fault):
    """Acts on the frames whose first bit leaves the GEO in its time."""

    geo: Geo | None = None  # None: all

    def edit(self, air: Air) -> None:
        raise NotImplementedError

    def announce(self, broadcaster: Broadcaster, start_s: int, stage: Stage) -> None:
        """Ask a simulated GEO for the messages that tell of it. `start_s` is a GPS second."""

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if not stage.geos:
            yield "kind", "it changes SBAS frames, and the recording has none."
        yield from unknown_satellites("geo", [self.geo] if self.geo else [], stage.geos)


class LinkFault(ReceiverFault):
    """Acts on the bytes on their way from a receiver."""

    def disturb(self, piece: Piece, first_of_second: bool, randomness: Randomness) -> Piece:
        raise NotImplementedError

    def unfit_for(self, carrier: Carrier) -> str:
        return "" if carrier.stream else f"{carrier.name} is a set of files, not a link."
