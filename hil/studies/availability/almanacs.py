"""A configuration's satellites: the shipped constellations, and YUMA files of GPS and Galileo."""

import re
from typing import Any, NamedTuple

import numpy as np

from drivers.decoder import InputError
from drivers.files import InputFile
from drivers.text.encoding import PlainText
from drivers.text.yuma import is_yuma, read_yuma
from hil.output.wording import listed
from hil.simulator.tables import gps24
from hil.studies.availability.configurations import Chosen
from hil.studies.availability.tables import galileo24
from monitor import gpstime
from monitor.records import Ephemerides
from monitor.signals import GALILEO_SATS, SAT_NAMES, is_galileo

_LARGEST_BYTES = 1 << 20
#: The IDs that MAAST's files give to Galileo.
_GALILEO_IDS = range(75, 75 + len(GALILEO_SATS))
_RECORD_START = re.compile(r"(?im)^(?=[^\w\n]*id[^\S\n]*:)")
_ID = re.compile(r"(?<=:)[^\S\n]*(\d{1,9})")
#: The week of the standard constellation, which is of no day in particular.
_GPS24_WEEK = 703


class Almanac(NamedTuple):
    sets: Ephemerides
    #: Its first file's reference time, or else that of its first constellation.
    reference_ns: int
    inputs: list[dict[str, Any]]


def _parsed(data: bytes, week: int) -> Ephemerides:
    """The reader knows GPS alone, so each system is read with the other's lines left blank."""
    texts = {False: "", True: ""}
    found = set()
    for record in _RECORD_START.split(PlainText().feed(data, final=True).decode(errors="replace")):
        number = _ID.search(record.partition("\n")[0])
        galileo = bool(number and int(number[1]) in _GALILEO_IDS)
        if number and galileo:
            record = _ID.sub(f" {_GALILEO_IDS.index(int(number[1])) + 1}", record, count=1)
        if is_yuma(record.encode()):
            found.add(galileo)
        texts[galileo] += record
        texts[not galileo] += "\n" * record.count("\n")
    parts = {galileo: read_yuma(texts[galileo].encode(), week) for galileo in sorted(found)}
    return Ephemerides.join(
        sets.with_columns(sat=sets.sat + (GALILEO_SATS.start - 1) * galileo)
        for galileo, sets in parts.items()
    )


def _read(file: InputFile, week: int) -> Ephemerides:
    data = b""
    for chunk in file.chunks():
        if len(data := data + chunk) > _LARGEST_BYTES:
            raise InputError(f"{file.name} is too large for an almanac.")
    if not is_yuma(data):
        raise InputError(
            f"{file.name} is no YUMA almanac: no line starts with `Time of Applicability`."
        )
    try:
        return _parsed(data, week)
    except InputError as error:
        raise InputError(f"{file.name}, {error}") from None


def load_almanac(chosen: Chosen, week: int | None) -> Almanac:
    """Ten-bit weeks are taken nearest to `week`, or else in the era that began in 2019."""
    parts, inputs, of_files = [], [], []
    for name in chosen.values.almanac:
        if name in ("gps24", "galileo24"):
            parts.append(gps24(_GPS24_WEEK) if name == "gps24" else galileo24())
            continue
        file = InputFile(chosen.file("almanac", name))
        try:
            parts.append(_read(file, week or gpstime.DEFAULT_REFERENCE_WEEK))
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
