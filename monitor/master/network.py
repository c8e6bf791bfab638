"""Which receivers make up the reference stations."""

import re
from collections.abc import Sequence

import numpy as np

from monitor.geodesy import Places, norm, to_ecef
from monitor.receivers import Receiver

#: Antennas this near to one another are one station, whatever they are called: they fail together.
SITE_RADIUS_M = 1000.0
#: Arrays by satellite have these, which are also the GPS satellites of our PRN mask.
SATS = np.arange(1, 33)


class Network:
    """Of the receivers that measure at a known position."""

    def __init__(self, receivers: Sequence[Receiver]) -> None:
        self.receivers = receivers
        known = [each.position if each.position and not each.ideal else None for each in receivers]
        antenna_m = to_ecef(*np.transpose([each or [np.nan] * 3 for each in known]))
        #: By receiver: its antenna, its station (-1 for none), and its rank there.
        self.antennas = Places.at(antenna_m)
        self.station, self.rank = np.full((2, len(receivers)), -1)
        self.members: list[list[int]] = []
        for index in range(len(receivers)):
            if known[index] and self.station[index] < 0:
                near = norm(antenna_m - antenna_m[index]) < SITE_RADIUS_M
                own = np.flatnonzero(near & (self.station < 0))
                self.station[own], self.rank[own] = len(self.members), np.arange(len(own))
                self.members.append(own.tolist())
        #: By station.
        self.ecef_m = antenna_m[[each[0] for each in self.members]]
        self.names = [_shared_name([receivers[i].name for i in each]) for each in self.members]

    def __len__(self) -> int:
        return len(self.members)


def _shared_name(names: list[str]) -> str:
    """`ZLA` for `ZLA-1` and `ZLA-2`; otherwise all of them."""
    stems = {re.sub(r"(?<=.)[/-][^/-]+$", "", name) for name in names}
    return stems.pop() if len(names) > 1 and len(stems) == 1 else "+".join(names)
