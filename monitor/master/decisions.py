"""One decision for each satellite: its UDREI, the reason, and when it may come back."""

from collections.abc import Mapping

import numpy as np

from monitor.master.network import SATS
from monitor.master.results import Ruling
from monitor.sbas.indices import UDREI_DO_NOT_USE, UDREI_NOT_MONITORED
from monitor.settings import MasterSettings
from monitor.sqm.verdicts import Check, State, Verdicts
from monitor.table import Array, Bools, Ints

#: These speak of a fault, and are held for longer than a lack of data is.
FAULTS = (Ruling.SIGNAL_QUALITY, Ruling.COHERENCE, Ruling.INCONSISTENT, Ruling.POSITION_MONITOR)
#: Long enough for an alert to be sent whole.
RECOVERY_S = 6


class Decisions:
    def __init__(self, settings: MasterSettings) -> None:
        self._hold_s = [settings.hold_s if each in FAULTS else RECOVERY_S for each in Ruling]
        self._until_s = np.zeros((len(Ruling), len(SATS)), np.int64)
        self._until_s[Ruling.COMPUTED] = np.iinfo(np.int64).max

    def object_to(self, second: int, causes: Mapping[Ruling, Bools]) -> None:
        for ruling, applies in causes.items():
            self._until_s[ruling, applies] = second + self._hold_s[ruling]

    def rulings(self, second: int, overlooking: Ruling | None = None) -> Array:
        standing = self._until_s >= second
        if overlooking is not None:
            standing[overlooking] = False
        return standing.argmax(axis=0)


def udrei_under(ruling: Array, computed: Ints) -> Ints:
    out = np.where(ruling <= Ruling.COHERENCE, UDREI_DO_NOT_USE, UDREI_NOT_MONITORED)
    return np.where(ruling == Ruling.COMPUTED, computed, out)


def signal_vetoes(verdicts: Verdicts) -> dict[Ruling, Bools]:
    """From one second of the signal monitors, once they run. No verdict is no pass."""
    banned = verdicts.state == State.DO_NOT_USE
    of_shape = verdicts.check < Check.L1_COHERENCE
    return {
        Ruling.SIGNAL_QUALITY: np.isin(SATS, verdicts.sat[banned & of_shape]),
        Ruling.COHERENCE: np.isin(SATS, verdicts.sat[banned & ~of_shape]),
        Ruling.SIGNAL_NOT_MONITORED: ~np.isin(
            SATS, verdicts.sat[verdicts.state == State.MONITORED]
        ),
    }
