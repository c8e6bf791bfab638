"""The largest error that each threat gives any allowed user, after the differential correction."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from monitor.deformation.peak import CHIP_NS, UNDEFORMED, Code, Deformation, Peaks, spectrum
from monitor.deformation.threat_space import UserReceiver, UserRegion
from monitor.deformation.tracking import METRES_PER_NS, locks
from monitor.table import Floats

#: Few enough for the peaks to stay in the processor's cache.
_THREATS_AT_ONCE = 128


class UserErrors(NamedTuple):
    """By threat."""

    largest_m: Floats
    users: list[UserReceiver]  # who has it
    receivers_tried: int


def user_errors(
    code: Code, threats: Sequence[Deformation], reference_m: Floats, regions: Sequence[UserRegion]
) -> UserErrors:
    """Over every lock point. `reference_m` is the error of the receiver that makes corrections."""
    users = list(dict.fromkeys(user for region in regions for user in region.receivers(code.band)))
    users.sort(key=lambda user: str(user.front_end))
    errors_m = np.zeros((len(users), len(threats)))
    for start in range(0, len(threats), _THREATS_AT_ONCE):
        part = slice(start, start + _THREATS_AT_ONCE)
        spectra = np.array([spectrum(code, each) for each in (UNDEFORMED, *threats[part])])
        for front_end, own in groupby(enumerate(users), lambda pair: pair[1].front_end):
            peaks = Peaks(spectra * front_end.response())
            for index, user in own:
                found = locks(peaks, user.discriminator, CHIP_NS[code.band])
                ends_m = METRES_PER_NS * np.array([found.earliest_ns, found.latest_ns])[:, 1:]
                errors_m[index, part] = np.abs(ends_m - reference_m[part]).max(axis=0)
    # A loop that finds no lock gives no range, and so no error.
    errors_m = np.nan_to_num(errors_m)
    worst = [users[index] for index in errors_m.argmax(axis=0)]
    return UserErrors(errors_m.max(axis=0), worst, len(users))
