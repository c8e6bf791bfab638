"""The SBAS services that a user can follow. Each is a row, and the code asks the row."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from monitor.gnss.records import Band
from monitor.gnss.signals import SAT_LIMIT, SYSTEMS
from monitor.gnss.table import Array, Bools
from monitor.sbas.geo import Broadcast, Corrections
from monitor.sbas.l1.broadcast import L1Broadcast
from monitor.sbas.l1.corrections import L1Corrections
from monitor.sbas.l5.broadcast import DfmcBroadcast, DfmcCorrections
from monitor.settings import EngineSettings


@dataclass(frozen=True)
class SbasService:
    band: Band  # of its frames
    systems: str  # the letters in `SYSTEMS` of those that are ranged on
    broadcast: type[Broadcast]
    corrections: Callable[..., Corrections]
    #: The user ranges on the combination of L1 and L5, and so needs no grid.
    ionosphere_free: bool
    #: These are its names for the issue of its mask and for the index of a satellite's bound.
    mask_issue: str
    bound_index: str
    precision_only: bool = False
    #: The corrections leave this much bias on each range, which only a bias term can allow for.
    signal_bias_m: float = 0.0

    def tracks(self, sat: Array) -> Bools:
        tracked = np.zeros(SAT_LIMIT, bool)
        for letter in self.systems:
            tracked[SYSTEMS[letter].sats] = True
        return tracked[sat]


L1 = SbasService(Band.L1, "GS", L1Broadcast, L1Corrections, False, "IODP", "UDREI")
DFMC = SbasService(Band.L5, "GES", DfmcBroadcast, DfmcCorrections, True, "IODM", "DFREI")
#: These are the values of the setting `user.service`.
SERVICES = {"l1": L1, "dfmc": DFMC}

#: This experimental user applies the L1 corrections to L1/L5 ranges. Over a day at seven IGS
#: stations, the bias between the two signals of eleven Block IIF satellites was up to 1.9 m from
#: their mean.
L1_ON_L1_L5 = replace(L1, systems="G", ionosphere_free=True, precision_only=True, signal_bias_m=2.0)


def service_of(settings: EngineSettings) -> SbasService:
    return SERVICES[settings.user.service]


def dual_frequency_service(settings: EngineSettings) -> SbasService:
    """Returns the service on which the ionosphere-free user of these settings rests."""
    service = service_of(settings)
    return service if service.ionosphere_free else L1_ON_L1_L5
