"""How often one GEO sent each kind of data on L5, whether or not a user followed it."""

import numpy as np

from monitor.dfmc import limits
from monitor.dfmc.messages import DfmcMessages
from monitor.gpstime import SECOND_NS
from monitor.performance.message_rates import Kind, Rates

_KINDS = {
    "prn_mask": Kind("31", limits.MASK_LIMITS.update_s),
    "dfrei": Kind("34-36", limits.DFREI_LIMITS.update_s),
    "degradation": Kind("37", limits.PARAMETER_LIMITS.update_s),
}


class DfmcRates(Rates):
    def __init__(self) -> None:
        super().__init__(_KINDS)

    def add(self, messages: DfmcMessages) -> None:
        """Take one further frame or more, all of this GEO."""
        self._count(messages.receptions)
        # An MT36 refreshes only the end of the mask, and goes with an MT35.
        dfreis = messages.dfreis[messages.dfreis.index == 1]
        for name, rows in zip(
            _KINDS, (messages.prn_masks, dfreis, messages.parameters), strict=True
        ):
            self._note(name, np.zeros(len(rows), np.int64), rows.time_ns // SECOND_NS)
