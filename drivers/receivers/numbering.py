"""Between a vendor's numbers for satellites and signals and ours, in both directions."""

from collections.abc import Iterable, Mapping

import numpy as np

from monitor.signals import CARRIER_HZ, SAT_LIMIT, SYSTEMS, Signal
from monitor.table import Array

NO_SAT = 0
NO_SIGNAL = -1
_NUMBERS = 256


def prns(letter: str) -> dict[int, int]:
    """Our satellite for each PRN of the system with this RINEX letter."""
    offset, sats = SYSTEMS[letter]
    return {sat if letter == "S" else sat - offset: sat for sat in sats}


class Numbering:
    """From a row per system: the vendor's code for it, its satellites and its RINEX signals."""

    def __init__(self, systems: Iterable[tuple[int, Mapping[int, int], Mapping[int, str]]]) -> None:
        self._sat = np.full((_NUMBERS, _NUMBERS), NO_SAT, np.int16)
        self._signal = np.full((SAT_LIMIT, _NUMBERS), NO_SIGNAL, np.int8)
        #: By our satellite: the vendor's system and number.
        self.system_of = np.zeros(SAT_LIMIT, np.int64)
        self.number_of = np.zeros(SAT_LIMIT, np.int64)
        #: By our satellite and signal: the vendor's signal, or NO_SIGNAL.
        self.signal_id_of = np.full((SAT_LIMIT, len(Signal)), NO_SIGNAL)
        for system, sat_by_number, codes in systems:
            numbers, sats = list(sat_by_number), list(sat_by_number.values())
            self._sat[system, numbers] = sats
            self.system_of[sats], self.number_of[sats] = system, numbers
            for signal_id, code in codes.items():
                self._signal[sats, signal_id] = Signal[f"L{code}"]
                self.signal_id_of[sats, Signal[f"L{code}"]] = signal_id

    def sat(self, system: Array | int, number: Array) -> Array:
        """NO_SAT for one that we do not keep."""
        return self._sat[system, np.minimum(number, _NUMBERS - 1)]

    def signal(self, sat: Array, signal_id: Array) -> Array:
        """NO_SIGNAL for one that we do not keep."""
        return self._signal[sat, signal_id]

    def nearest_signal_ids(self) -> Array:
        """`signal_id_of`, with the first on the same carrier for an L2 or L5 that is lacking."""
        table = self.signal_id_of.copy()
        for wanted in Signal:
            for other in Signal:
                if CARRIER_HZ[other] == CARRIER_HZ[wanted] != CARRIER_HZ[Signal.L1C]:
                    lacking = table[:, wanted] == NO_SIGNAL
                    table[lacking, wanted] = self.signal_id_of[lacking, other]
        return table
