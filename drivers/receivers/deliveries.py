"""Navigation data that has its times, on its way into tables."""

from collections import defaultdict
from typing import Any

import numpy as np

from drivers.positions import Tallies, stream_of
from drivers.receivers.events import Convert, NavigationSet, SbasFrame
from drivers.receivers.findings import in_stream_order
from firmware_specs.bytefields import Octets
from monitor import gpstime
from monitor.records import Ephemerides, Klobuchar, SbasFrames
from monitor.signals import is_galileo
from monitor.table import Ints

#: An unchanged ionosphere model has no age of its own, so it is passed on again this often.
_KLOBUCHAR_REPEAT_NS = 3600 * gpstime.SECOND_NS
_NAMES = {Ephemerides: "ephemerides", Klobuchar: "klobuchar"}
#: Well around any GPS orbit, whose figure is 5153.6.
_SQRT_A_RANGE = (2530, 8192)


def _rows(contents: Any) -> Octets:
    return np.frombuffer(bytearray().join(contents), np.uint8).reshape(len(contents), -1)


class Deliveries:
    """It serves all streams, so that a set which a network hears at once is converted once."""

    def __init__(self, tallies: Tallies) -> None:
        #: A position in the piece of input that brings about what is added next.
        self.cause = 0
        self._tallies = tallies
        self._frames: list[tuple[int, int, int, int, int, bytes]] = []
        self._sets: dict[Convert, list[tuple[int, int, int, int, int, bytes]]] = defaultdict(list)
        self._set_causes: list[int] = []
        self._last_set: dict[tuple[int, Convert, int], tuple[bytes, int]] = {}

    def add_frame(self, frame: SbasFrame, time_ns: int, known_ns: int) -> None:
        self._frames.append((self.cause, time_ns, known_ns, frame.geo, frame.band, frame.bits))

    def add_set(self, whole: NavigationSet, received_ns: int, known_ns: int) -> None:
        """A repeat is left out, unless time has gone back since the set was passed on."""
        key = stream_of(whole.position), whole.convert, whole.sat
        identity, since_ns = self._last_set.get(key, (b"", 0))
        fresh = whole.sat or known_ns - since_ns < _KLOBUCHAR_REPEAT_NS
        if identity == whole.identity and known_ns >= since_ns - gpstime.SECOND_NS and fresh:
            return
        self._last_set[key] = whole.identity, known_ns
        order = len(self._set_causes)
        self._set_causes.append(self.cause)
        row = (order, whole.position, whole.sat, received_ns, known_ns, whole.content)
        self._sets[whole.convert].append(row)

    def take(self) -> dict[str, tuple[Ints, Any]]:
        """What was added since the last call, by its name in `Records`, with each row's cause."""
        tables = self._set_tables() if self._sets else {}
        if self._frames:
            causes, time_ns, known_ns, geo, band, bits = zip(*self._frames, strict=True)
            columns: Any = (time_ns, known_ns, geo, _rows(bits), band)
            tables["sbas_frames"] = np.array(causes), SbasFrames(*columns)
        self._frames.clear()
        self._sets.clear()
        self._set_causes.clear()
        return tables

    def _set_tables(self) -> dict[str, tuple[Ints, Any]]:
        parts = defaultdict(list)
        refused: list[tuple[int, int]] = []
        for convert, rows in self._sets.items():
            *numbers, contents = zip(*rows, strict=True)
            order, position, sat, received_ns, known_ns = np.array(numbers)
            table = convert(_rows(contents), sat, received_ns).with_columns(known_ns=known_ns)
            sane = _is_sane(table)
            refused += zip(order[~sane], position[~sane], strict=True)
            name = "galileo" if is_galileo(sat[0]) else _NAMES[type(table)]
            parts[name].append((order[sane], table[sane]))
        positions = np.array([position for _, position in sorted(refused)])
        self._tallies.skip("GPS navigation data with absurd values", positions)
        causes = np.array(self._set_causes)
        ordered = {name: in_stream_order(each) for name, each in parts.items()}
        return {name: (causes[order], table) for name, (order, table) in ordered.items()}


def _is_sane(table: Ephemerides | Klobuchar) -> Any:
    if isinstance(table, Klobuchar):
        return np.isfinite(table.alpha + table.beta).all(axis=1)
    terms = [each for name, each in table.columns().items() if name != "ura_m"]
    sane = np.isfinite(terms).all(axis=0)
    sane &= (table.sqrt_a >= _SQRT_A_RANGE[0]) & (table.sqrt_a <= _SQRT_A_RANGE[1])
    sane &= (table.eccentricity >= 0) & (table.eccentricity <= 0.5)
    for time_ns in (table.time_ns, table.toc_ns):
        sane &= (time_ns >= 0) & (time_ns < gpstime.WEEK_LIMIT * gpstime.WEEK_NS)
    return sane
