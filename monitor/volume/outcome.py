"""The levels and the service of many user-epochs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from monitor.sbas.indices import Mode
from monitor.table import Array, Floats, Ints, Table, column
from monitor.user.levels import best_service

LevelsKind = Literal["standard", "conventional", "fault-aware", "optimised"]
_BLOCK = 4000


@dataclass(frozen=True, eq=False)
class Outcomes(Table):
    """A row for each user-epoch, in the order of epoch and user. NaN without a solution."""

    hpl_m: Floats = column()
    vpl_m: Floats = column()
    service: Array = column(np.uint8)  # the best `Service` met
    limited_by: Array = column(np.uint8)  # the `Reason` against the next better one
    n_used: Array = column(np.int64)
    #: With fault-aware or optimised levels: eq 12, with the paper's weights.
    conventional_vpl_m: Floats = column(fill=np.nan)


def graded(hpl_m: Floats, vpl_m: Floats, n_used: Ints) -> Outcomes:
    """Of levels in precision approach."""
    return Outcomes(hpl_m, vpl_m, *best_service(hpl_m, vpl_m, Mode.PA), n_used)


def in_blocks(epochs: int, users: int) -> Iterator[tuple[slice, slice]]:
    """Epochs and users, in pieces whose outcomes join in order, and whose rays fit the cache."""
    at_once, width = max(_BLOCK // users, 1), -(-users // -(-users // _BLOCK))
    for epoch in range(0, epochs, at_once):
        for user in range(0, users, width):
            yield slice(epoch, epoch + at_once), slice(user, user + width)
