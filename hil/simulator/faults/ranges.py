"""Faults of satellites, of the ionosphere and of receivers. No ground segment sees them."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from drivers.editing.changes import Changes
from hil.simulator.faults.base import Objection, RangeFault, Rays, Stage
from hil.simulator.values import (
    Latitude,
    Listed,
    Longitude,
    Metres,
    Number,
    Rate,
    Satellite,
    Satellites,
)
from monitor.geodesy import dot
from monitor.signals import SAT_LIMIT, WAVELENGTH_M, Signal
from monitor.table import Bools
from monitor.world import threats
from monitor.world.atmosphere import DISPERSION

Bands = Annotated[list[Literal["L1", "L2", "L5"]], Listed, Field(min_length=1)]


def _on(bands: Sequence[str], rays: Rays) -> Bools:
    return np.array([signal.name[:2] in bands for signal in Signal])[rays.signal]


class ClockStep(RangeFault):
    kind: Literal["clock_step"] = "clock_step"
    satellites: Satellites
    size_m: Metres

    def distort(self, rays: Rays) -> Changes:
        return rays.delayed(self.size_m)


class ClockRamp(RangeFault):
    kind: Literal["clock_ramp"] = "clock_ramp"
    satellites: Satellites
    rate_m_s: Rate

    def distort(self, rays: Rays) -> Changes:
        return rays.delayed(self.rate_m_s * rays.since_s, self.rate_m_s)


class EphemerisError(RangeFault):
    """The satellite is this far from where its ephemeris and its corrections put it."""

    kind: Literal["ephemeris_error"] = "ephemeris_error"
    satellites: Satellites
    radial_m: Metres = 0
    along_m: Metres = 0
    across_m: Metres = 0
    needs_geometry = True

    def distort(self, rays: Rays) -> Changes:
        offset_m = np.array([self.radial_m, self.along_m, self.across_m])
        return rays.delayed(np.nan_to_num(dot(threats.range_per_orbit_error(rays.sight), offset_m)))


class CodeCarrierDivergence(RangeFault):
    """The code runs away, and the carrier stays true."""

    kind: Literal["code_carrier_divergence"] = "code_carrier_divergence"
    satellites: Satellites
    rate_m_s: Rate
    signals: Bands = ["L1"]  # noqa: RUF012

    def distort(self, rays: Rays) -> Changes:
        return rays.changed(code_m=self.rate_m_s * rays.since_s * _on(self.signals, rays))


class CoherentBias(RangeFault):
    """A bias of its own on each of several satellites."""

    kind: Literal["coherent_bias"] = "coherent_bias"
    satellites: None = None
    biases_m: dict[Satellite, Metres] = Field(min_length=1)
    targets_key = "biases_m"

    @property
    def targets(self) -> Sequence[int]:
        return list(self.biases_m)

    def distort(self, rays: Rays) -> Changes:
        by_sat_m = np.zeros(SAT_LIMIT)
        by_sat_m[self.targets] = list(self.biases_m.values())
        return rays.delayed(by_sat_m[rays.sat])


class IonosphericFront(RangeFault):
    """A moving wedge of delay that the grid does not know of."""

    kind: Literal["ionospheric_front"] = "ionospheric_front"
    lat_deg: Latitude
    lon_deg: Longitude
    heading_deg: Number = Field(ge=-360, le=360)
    speed_m_s: Number = Field(ge=0, le=2000)
    width_m: Number = Field(ge=1000, le=5e6)
    delay_m: Number = Field(ge=-100, le=100)
    needs_geometry = True

    def distort(self, rays: Rays) -> Changes:
        front = threats.Front(*(getattr(self, name) for name in threats.Front._fields))
        delay_m = np.nan_to_num(front.slant_delay_m(rays.sight, rays.since_s))
        delay_m *= DISPERSION[rays.signal]
        return rays.changed(code_m=delay_m, carrier_m=-delay_m)


class StationFault(RangeFault):
    """An antenna that is not where it was surveyed, or a receiver that biases some ranges."""

    kind: Literal["station_fault"] = "station_fault"
    east_m: Metres = 0
    north_m: Metres = 0
    up_m: Metres = 0
    bias_m: Metres = 0

    def distort(self, rays: Rays) -> Changes:
        shift_m = np.array([self.east_m, self.north_m, self.up_m])
        if not shift_m.any():
            return rays.delayed(self.bias_m)
        moved_m = np.nan_to_num(dot(threats.range_per_antenna_shift(rays.sight), shift_m))
        return rays.delayed(self.bias_m + moved_m)

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if stage.lacks_geometry and (self.east_m or self.north_m or self.up_m):
            yield "kind", f"a moved antenna needs directions, but {stage.lacks_geometry}."


class CycleSlip(RangeFault):
    """At its end, if it has one, the carrier slips back."""

    kind: Literal["cycle_slip"] = "cycle_slip"
    satellites: Satellites
    cycles: Number = Field(ge=-1e6, le=1e6)
    signals: Bands = ["L1"]  # noqa: RUF012
    flagged: bool = False  # whether the receiver notices, and starts its lock time again
    lingers = True

    def distort(self, rays: Rays) -> Changes:
        slipped, on_signal = self.holds(rays.since_s), _on(self.signals, rays)
        lock_s = rays.since_s - ~slipped * (self.duration_s or 0)
        wavelength_m = WAVELENGTH_M[rays.signal]
        return rays.changed(
            carrier_m=self.cycles * wavelength_m * (slipped & on_signal),
            longest_lock_s=np.where(on_signal & self.flagged, lock_s, np.inf),
        )


class Outage(RangeFault):
    """The receiver loses satellites, and with a GEO its messages."""

    kind: Literal["outage"] = "outage"
    lingers = True

    def distort(self, rays: Rays) -> Changes:
        lock_s = np.maximum(rays.since_s - (self.duration_s or 0), 0)
        return rays.changed(lost=self.holds(rays.since_s), longest_lock_s=lock_s)
