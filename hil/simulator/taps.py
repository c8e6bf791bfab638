"""The correlator taps of a simulation, with its deformation faults in them."""

from collections.abc import Callable

import numpy as np

from hil.simulator.faults.deformations import DeformationFault
from hil.simulator.injector import Injector
from monitor.deformation.peak import UNDEFORMED
from monitor.records import Measurements, Taps
from monitor.world.taps import TapModel, has_taps
from monitor.world.threats import Sight


def taps_of(
    rows: Measurements,
    model: TapModel,
    injector: Injector,
    sight_of: Callable[[Measurements], Sight],
) -> Taps:
    rows = rows[has_taps(rows.sat, rows.signal)]
    deformations, choice = [UNDEFORMED], np.zeros(len(rows), np.int64)
    for _, fault, at, rays in injector.struck(DeformationFault, rows, sight_of):
        own, (kinds, kind) = fault.reaches(rays), fault.deformations(rays)
        at = at[own]
        pairs, pair = np.unique(choice[at] * len(kinds) + kind[own], return_inverse=True)
        choice[at] = len(deformations) + pair
        deformations += [deformations[n // len(kinds)].then(kinds[n % len(kinds)]) for n in pairs]
    return model.taps(rows, deformations, choice)
