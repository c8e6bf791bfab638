"""What is to be done to measurements, in whatever form they are held."""

from dataclasses import dataclass

import numpy as np

from monitor.constants import SPEED_OF_LIGHT_M_S
from monitor.records import Measurements
from monitor.signals import CARRIER_HZ
from monitor.table import Array, Bools, Floats, Ints, Table, column


@dataclass(frozen=True, eq=False)
class Changes(Table):
    """A row for each measurement. The defaults change nothing."""

    signal: Array = column(np.uint8)
    code_m: Floats = column(fill=0)
    carrier_m: Floats = column(fill=0)
    rate_m_s: Floats = column(fill=0)
    lost: Bools = column(bool, fill=False)
    longest_lock_s: Floats = column(fill=np.inf)  # 0 flags a slip

    @property
    def carrier_cycles(self) -> Floats:
        return self.carrier_m * CARRIER_HZ[self.signal] / SPEED_OF_LIGHT_M_S

    @property
    def doppler_hz(self) -> Floats:
        return -self.rate_m_s * CARRIER_HZ[self.signal] / SPEED_OF_LIGHT_M_S

    @property
    def slip(self) -> Bools:
        return self.longest_lock_s == 0

    def add(self, at: Ints, more: "Changes") -> None:
        self.code_m[at] += more.code_m
        self.carrier_m[at] += more.carrier_m
        self.rate_m_s[at] += more.rate_m_s
        self.lost[at] |= more.lost
        self.longest_lock_s[at] = np.minimum(self.longest_lock_s[at], more.longest_lock_s)

    def applied_to(self, rows: Measurements) -> Measurements:
        return rows.with_columns(
            code_m=rows.code_m + self.code_m,
            carrier_cycles=rows.carrier_cycles + self.carrier_cycles,
            doppler_hz=rows.doppler_hz + self.doppler_hz,
            lock_s=np.minimum(rows.lock_s, self.longest_lock_s),
            slip=rows.slip | self.slip,
        )[~self.lost]
