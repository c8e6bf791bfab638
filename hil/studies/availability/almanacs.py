"""A configuration's satellites: the shipped constellations, and YUMA files of GPS and Galileo."""

from typing import Any, NamedTuple

import numpy as np

from drivers.decoder import InputError
from drivers.files import InputFile
from drivers.text.yuma import read_yuma_file
from hil.output.wording import listed
from hil.simulator.tables import gps24
from hil.studies.availability.configurations import Chosen
from hil.studies.availability.tables import galileo24
from monitor import gpstime
from monitor.records import Ephemerides
from monitor.signals import SAT_NAMES, is_galileo

#: The week of the standard constellation, which is of no day in particular.
_GPS24_WEEK = 703


class Almanac(NamedTuple):
    sets: Ephemerides
    #: Its first file's reference time, or else that of its first constellation.
    reference_ns: int
    inputs: list[dict[str, Any]]


def load_almanac(chosen: Chosen, week: int | None) -> Almanac:
    """Ten-bit weeks are taken nearest to `week`, or else in the era that began in 2019."""
    parts, inputs, of_files = [], [], []
    for name in chosen.values.almanac:
        if name in ("gps24", "galileo24"):
            parts.append(gps24(_GPS24_WEEK) if name == "gps24" else galileo24())
            continue
        file = InputFile(chosen.file("almanac", name))
        try:
            parts.append(read_yuma_file(file, week or gpstime.DEFAULT_REFERENCE_WEEK, galileo=True))
        except InputError as error:
            hint = "" if "." in name else " Built in are gps24 and galileo24."
            raise chosen.error(f"{error}{hint}", "almanac") from None
        of_files.append(int(parts[-1].time_ns.max()))
        inputs.append({"name": file.name, "sha256": file.sha256, "bytes": file.size_bytes})

    sets = Ephemerides.join(parts)
    sats, counts = np.unique(sets.sat, return_counts=True)
    if twice := SAT_NAMES[sats[counts > 1]].tolist():
        cause = f"more than one has {listed(twice)}. Galileo's IDs in a file are its SVIDs plus 74."
        raise chosen.error(cause, "almanac")
    if is_galileo(sats).any() and not chosen.dual:
        raise chosen.error("L1 SBAS does not correct Galileo. Add `frequency: dual`.", "almanac")
    reference_ns = (of_files or [int(sets.time_ns[0])])[0]
    return Almanac(sets[np.argsort(sets.sat)], reference_ns, inputs)
