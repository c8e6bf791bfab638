"""Faults of satellites and their signals, of the ionosphere, of receivers and of their links."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from drivers.vendors.editing import MeasurementChanges
from hil.config.documents import (
    Latitude,
    Listed,
    Longitude,
    Metres,
    Number,
    Rate,
    Satellite,
    Satellites,
    Whole,
)
from hil.simulator.faults.base import Carrier, FaultedRays, LinkFault, Objection, RangeFault, Stage
from hil.simulator.player import Piece
from monitor.gnss import gpstime
from monitor.gnss.geodesy import dot
from monitor.gnss.signals import SAT_LIMIT, WAVELENGTH_M, Signal
from monitor.gnss.table import Bools, Floats, Ints
from monitor.signal.deformation.peak import Deformation, Echo, Ringing
from monitor.simulation import atmosphere
from monitor.simulation.constellation import DISPERSION
from monitor.simulation.randomness import Randomness

Bands = Annotated[list[Literal["L1", "L1P", "L2", "L2C", "L5"]], Listed, Field(min_length=1)]

_CODE_NAMES = {Signal.L1W: "L1P", **dict.fromkeys((Signal.L2L, Signal.L2S, Signal.L2X), "L2C")}


def _on(bands: Sequence[str], rays: FaultedRays) -> Bools:
    """A band stands for all its signals, and `L1P` and `L2C` for those codes alone."""
    names = [{signal.name[:2], _CODE_NAMES.get(signal)} for signal in Signal]
    return np.array([not each.isdisjoint(bands) for each in names])[rays.signal]


class ClockStep(RangeFault):
    kind: Literal["clock_step"] = "clock_step"
    satellites: Satellites
    size_m: Metres

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        return rays.delayed(self.size_m)


class ClockRamp(RangeFault):
    kind: Literal["clock_ramp"] = "clock_ramp"
    satellites: Satellites
    rate_m_s: Rate

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        return rays.delayed(self.rate_m_s * rays.since_s, self.rate_m_s)


class EphemerisError(RangeFault):
    """The satellite is this far from where its ephemeris and its corrections put it."""

    kind: Literal["ephemeris_error"] = "ephemeris_error"
    satellites: Satellites
    radial_m: Metres = 0
    along_m: Metres = 0
    across_m: Metres = 0
    needs_geometry = True

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        offset_m = np.array([self.radial_m, self.along_m, self.across_m])
        return rays.delayed(
            np.nan_to_num(dot(atmosphere.range_per_orbit_error(rays.sight), offset_m))
        )


class CodeCarrierDivergence(RangeFault):
    """The code runs away, and the carrier stays true."""

    kind: Literal["code_carrier_divergence"] = "code_carrier_divergence"
    satellites: Satellites
    rate_m_s: Rate
    signals: Bands = ["L1"]  # noqa: RUF012

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        return rays.changed(code_m=self.rate_m_s * rays.since_s * _on(self.signals, rays))


class CodeBias(RangeFault):
    """The code steps, and the carrier stays true."""

    kind: Literal["code_bias"] = "code_bias"
    satellites: Satellites
    size_m: Metres
    signals: Bands = ["L1"]  # noqa: RUF012

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        return rays.changed(code_m=self.size_m * _on(self.signals, rays))


class CoherentBias(RangeFault):
    """Gives each of several satellites a bias of its own."""

    kind: Literal["coherent_bias"] = "coherent_bias"
    satellites: None = None
    biases_m: dict[Satellite, Metres] = Field(min_length=1)
    targets_key = "biases_m"

    @property
    def targets(self) -> Sequence[int]:
        return list(self.biases_m)

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        by_sat_m = np.zeros(SAT_LIMIT)
        by_sat_m[self.targets] = list(self.biases_m.values())
        return rays.delayed(by_sat_m[rays.sat])


class IonosphericFront(RangeFault):
    """Adds a moving wedge of delay that the grid does not know of."""

    kind: Literal["ionospheric_front"] = "ionospheric_front"
    lat_deg: Latitude
    lon_deg: Longitude
    heading_deg: Number = Field(ge=-360, le=360)
    speed_m_s: Number = Field(ge=0, le=2000)
    width_m: Number = Field(ge=1000, le=5e6)
    delay_m: Number = Field(ge=-100, le=100)
    needs_geometry = True

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        front = atmosphere.Front(*(getattr(self, name) for name in atmosphere.Front._fields))
        return _dispersed(rays, front.slant_delay_m(rays.sight, rays.since_s))


class IonosphericStorm(RangeFault):
    """Adds a patch of high and irregular delay that the grid does not know of."""

    kind: Literal["ionospheric_storm"] = "ionospheric_storm"
    lat_deg: Latitude
    lon_deg: Longitude
    radius_m: Number = Field(default=1e6, ge=1e4, le=2e7)
    delay_m: Number = Field(default=15, ge=-100, le=100)
    rise_s: Number = Field(default=600, ge=1, le=gpstime.DAY_S)
    roughness: Number = Field(default=0.3, ge=0, le=1)
    wavelength_m: Number = Field(default=5e5, ge=1e4, le=1e7)
    needs_geometry = True

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        storm = atmosphere.Storm(*(getattr(self, name) for name in atmosphere.Storm._fields))
        return _dispersed(rays, storm.slant_delay_m(rays.sight, rays.since_s, rays.randomness))


def _dispersed(rays: FaultedRays, on_l1_m: Floats) -> MeasurementChanges:
    delay_m = np.nan_to_num(on_l1_m) * DISPERSION[rays.signal]
    return rays.changed(code_m=delay_m, carrier_m=-delay_m)


class StationFault(RangeFault):
    """Describes an antenna that is not where it was surveyed, or a receiver that biases some
    ranges.
    """

    kind: Literal["station_fault"] = "station_fault"
    east_m: Metres = 0
    north_m: Metres = 0
    up_m: Metres = 0
    bias_m: Metres = 0

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        shift_m = np.array([self.east_m, self.north_m, self.up_m])
        if not shift_m.any():
            return rays.delayed(self.bias_m)
        moved_m = np.nan_to_num(dot(atmosphere.range_per_antenna_shift(rays.sight), shift_m))
        return rays.delayed(self.bias_m + moved_m)

    def objections(self, stage: Stage) -> Iterator[Objection]:
        yield from super().objections(stage)
        if stage.lacks_geometry and (self.east_m or self.north_m or self.up_m):
            yield "kind", f"a moved antenna needs directions, but {stage.lacks_geometry}."


class CycleSlip(RangeFault):
    """At its end, if it has one, the carrier slips back."""

    kind: Literal["cycle_slip"] = "cycle_slip"
    misleads = False
    satellites: Satellites
    cycles: Number = Field(ge=-1e6, le=1e6)
    signals: Bands = ["L1"]  # noqa: RUF012
    flagged: bool = False  # whether the receiver notices, and starts its lock time again
    lingers = True

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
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
    misleads = False
    lingers = True

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        lock_s = np.maximum(rays.since_s - (self.duration_s or 0), 0)
        return rays.changed(lost=self.holds(rays.since_s), longest_lock_s=lock_s)


#: The reflection's strength follows the elevation in this many steps.
_ECHO_STEPS = 64


class DeformationFault(RangeFault):
    satellites: Satellites
    band: Literal["L1", "L5"] = "L1"

    def deformations(self, rays: FaultedRays) -> tuple[list[Deformation], Ints]:
        """Return the deformations that occur, and which one each ray has."""
        raise NotImplementedError

    def reaches(self, rays: FaultedRays) -> Bools:
        from monitor.monitors.signal_quality.peaks import BAND_OF
        from monitor.simulation.taps import has_taps

        return has_taps(rays.sat, rays.signal) & (BAND_OF[rays.signal] == int(self.band[1]))

    def distort(self, rays: FaultedRays) -> MeasurementChanges:
        from monitor.simulation.taps import range_errors_m

        code_m = np.zeros(len(rays.sat))
        if (own := self.reaches(rays)).any():
            kinds, choice = self.deformations(rays)
            code_m[own] = range_errors_m(rays.sat[own], rays.signal[own], kinds, choice[own])
        return rays.changed(code_m=code_m)


class _IcaoThreat(DeformationFault):
    @property
    def threat(self) -> Deformation:
        raise NotImplementedError

    def deformations(self, rays: FaultedRays) -> tuple[list[Deformation], Ints]:
        return [self.threat], np.zeros(len(rays.sat), np.int64)


class _Digital(_IcaoThreat):
    lag_ns: Number = Field(ge=-150, le=150)  # of the falling edges; negative for a lead


class _Analogue(_IcaoThreat):
    frequency_mhz: Number = Field(ge=2, le=100)
    damping_mneper_s: Number = Field(ge=0.5, le=100)

    @property
    def ringing(self) -> tuple[Ringing]:
        return (Ringing(self.frequency_mhz, self.damping_mneper_s),)


class ThreatA(_Digital):
    kind: Literal["deformation_a"] = "deformation_a"

    @property
    def threat(self) -> Deformation:
        return Deformation(self.lag_ns)


class ThreatB(_Analogue):
    kind: Literal["deformation_b"] = "deformation_b"

    @property
    def threat(self) -> Deformation:
        return Deformation(0, self.ringing)


class ThreatC(_Digital, _Analogue):
    kind: Literal["deformation_c"] = "deformation_c"

    @property
    def threat(self) -> Deformation:
        return Deformation(self.lag_ns, self.ringing)


class Reflection(DeformationFault):
    """Adds an echo inside the satellite, as on SVN 49, that grows towards the zenith."""

    kind: Literal["reflection"] = "reflection"
    amplitude: Number = Field(default=0.25, ge=-0.7, le=0.7)  # at the zenith
    delay_ns: Number = Field(default=30, gt=0, le=300)
    needs_geometry = True

    def deformations(self, rays: FaultedRays) -> tuple[list[Deformation], Ints]:
        amplitudes = np.linspace(0, self.amplitude, _ECHO_STEPS + 1).tolist()
        step = np.rint(_ECHO_STEPS * rays.sight.direction_enu[:, 2] ** 2).astype(np.int64)
        return [Deformation(echoes=(Echo(each, self.delay_ns),)) for each in amplitudes], step


class Garbage(LinkFault):
    """Adds random bytes each second, between messages or in the middle of one."""

    kind: Literal["garbage"] = "garbage"
    bytes_per_s: Whole = Field(default=100, ge=1, le=100_000)
    inside: bool = False

    def disturb(self, piece: Piece, first_of_second: bool, randomness: Randomness) -> Piece:
        time_ns, data = piece
        if data is None or not first_of_second:
            return piece
        second = time_ns // gpstime.SECOND_NS
        noise = 256 * randomness.uniform("garbage", second, np.arange(self.bytes_per_s))
        # A line feed at its end keeps it out of the next line of a text format.
        garbage = noise.astype(np.uint8).tobytes()[:-1] + b"\n"
        place = len(data) // 2 * self.inside
        return time_ns, data[:place] + garbage + data[place:]


class Delay(LinkFault):
    """Bytes keep their order, so those that follow come in a burst."""

    kind: Literal["delay"] = "delay"
    delay_s: Number = Field(gt=0, le=3600)

    def disturb(self, piece: Piece, first_of_second: bool, randomness: Randomness) -> Piece:
        return piece[0] + int(gpstime.nanoseconds(self.delay_s)), piece[1]

    def unfit_for(self, carrier: Carrier) -> str:
        unpaced = "" if carrier.paced else "an output without pacing has no delay. Give --speed."
        return super().unfit_for(carrier) or unpaced


class Disconnection(LinkFault):
    """The link is closed, and what the receiver sends meanwhile is lost."""

    kind: Literal["disconnection"] = "disconnection"

    def disturb(self, piece: Piece, first_of_second: bool, randomness: Randomness) -> Piece:
        return piece[0], None
