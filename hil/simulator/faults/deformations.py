"""Faults of a satellite's signal generator. They change the peak, and the code's range with it."""

from typing import Literal

import numpy as np
from pydantic import Field

from drivers.editing.changes import Changes
from hil.simulator.faults.base import RangeFault, Rays
from hil.simulator.values import Number, Satellites
from monitor.deformation.peak import Deformation, Echo, Ringing
from monitor.table import Bools, Ints

#: The reflection's strength follows the elevation in this many steps.
_ECHO_STEPS = 64


class DeformationFault(RangeFault):
    satellites: Satellites
    band: Literal["L1", "L5"] = "L1"

    def deformations(self, rays: Rays) -> tuple[list[Deformation], Ints]:
        """Those that occur, and which one each ray has."""
        raise NotImplementedError

    def reaches(self, rays: Rays) -> Bools:
        from monitor.sqm.peaks import BAND_OF
        from monitor.world.taps import has_taps

        return has_taps(rays.sat, rays.signal) & (BAND_OF[rays.signal] == int(self.band[1]))

    def distort(self, rays: Rays) -> Changes:
        from monitor.world.taps import range_errors_m

        code_m = np.zeros(len(rays.sat))
        if (own := self.reaches(rays)).any():
            kinds, choice = self.deformations(rays)
            code_m[own] = range_errors_m(rays.sat[own], rays.signal[own], kinds, choice[own])
        return rays.changed(code_m=code_m)


class _IcaoThreat(DeformationFault):
    @property
    def threat(self) -> Deformation:
        raise NotImplementedError

    def deformations(self, rays: Rays) -> tuple[list[Deformation], Ints]:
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
    """Inside the satellite, as on SVN 49: none at the horizon, and strongest at the zenith."""

    kind: Literal["reflection"] = "reflection"
    amplitude: Number = Field(default=0.25, ge=-0.7, le=0.7)  # at the zenith
    delay_ns: Number = Field(default=30, gt=0, le=300)
    needs_geometry = True

    def deformations(self, rays: Rays) -> tuple[list[Deformation], Ints]:
        amplitudes = np.linspace(0, self.amplitude, _ECHO_STEPS + 1).tolist()
        step = np.rint(_ECHO_STEPS * rays.sight.direction_enu[:, 2] ** 2).astype(np.int64)
        return [Deformation(echoes=(Echo(each, self.delay_ns),)) for each in amplitudes], step
