"""Any input, sorted by time and parted by receiver, with each record once."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hil.archive.marker import Marker
from hil.offline.diagnosis import second_receiver
from hil.offline.file_set import FileSet, Source
from hil.offline.spool import BUCKET_NS
from monitor.intake import Intake
from monitor.records import Band, Klobuchar, Records
from monitor.signals import SAT_LIMIT, SYSTEMS, Signal
from monitor.table import Bools


@dataclass
class Station:
    marker: Marker
    #: Indices of the sources that hold its measurements.
    sources: list[int] = field(default_factory=list)
    #: By satellite and signal.
    tracked: Bools = field(default_factory=lambda: np.zeros((SAT_LIMIT, len(Signal)), bool))

    @property
    def signals(self) -> dict[str, list[Signal]]:
        """By system. RINEX needs a type even where every epoch is empty."""
        found = {
            letter: [each for each in Signal if self.tracked[sats, each].any()]
            for letter, (_, sats) in SYSTEMS.items()
        }
        return found if any(found.values()) else {"G": [Signal.L1C]}


class SortedInput(FileSet):
    """A RINEX header lists what follows it, so all is read, into a spool, before any is written."""

    def __init__(self) -> None:
        super().__init__([])
        self.klobuchar = Klobuchar()
        self.has_galileo = False
        self.stations: list[Station] = []
        self.intake = Intake()
        #: A source for each stream, and for each receiver number in it. None has navigation data.
        self._indices: dict[tuple[Any, int | None], int] = {}
        self._tracked: dict[int, Bools] = {}

    def add(self, stream: Any, records: Records) -> None:
        """`stream` is an `InputFile`, or is like one."""
        epochs, rows = records.epochs, records.measurements
        for number in np.unique(epochs.receiver).tolist():
            own = rows[rows.receiver == number]
            index = self._index(stream, number)
            self._tracked[index][own.sat, own.signal] = True
            self.store(index, Records(epochs[epochs.receiver == number], own))
        navigation = {name: getattr(records, name) for name in _NAVIGATION}
        self.store(self._index(stream, None), Records(**navigation))
        self.has_galileo |= len(records.galileo) > 0
        terms = Klobuchar.join([self.klobuchar, records.klobuchar])
        self.klobuchar = terms[np.argsort(terms.known_ns, kind="stable")[:1]]

    def _index(self, stream: Any, number: int | None) -> int:
        index = self._indices.setdefault((stream, number), len(self.sources))
        if index == len(self.sources):
            self.sources.append(Source(stream, Band.L1))
            self._tracked[index] = np.zeros((SAT_LIMIT, len(Signal)), bool)
        return index

    def assign(self, stream: Any, marker: Marker) -> None:
        """Say whose measurements a stream has. Several receivers in it go by their numbers."""
        own = {n: i for (each, n), i in self._indices.items() if each is stream and n is not None}
        for number, index in sorted(own.items()):
            name = f"{marker.name}-{number}" if len(own) > 1 else marker.name
            station = next((each for each in self.stations if each.marker.name == name), None)
            if station is None:
                self.stations.append(station := Station(marker._replace(name=name)))
            station.sources.append(index)
            station.tracked |= self._tracked[index]

    def mixed_receivers(self) -> list[str]:
        """Where two files of one station differ for the same time."""
        return [line for each in self.stations for line in second_receiver(self, each.sources)]

    def in_order(self) -> Iterator[Records]:
        """The `receiver` column is an index into `stations`."""
        owners = {index: n for n, each in enumerate(self.stations) for index in each.sources}
        for bucket in self.spool.buckets:
            by_owner: dict[int | None, dict[int, Records]] = defaultdict(dict)
            for index, records in self.spool.read(bucket).items():
                by_owner[owners.get(index)][index] = records
            whole = Records.join(_owned(self.merged(each), n) for n, each in by_owner.items())
            yield self.intake.admit(whole, (bucket + 1) * BUCKET_NS - 1)


_NAVIGATION = ("sbas_frames", "ephemerides", "galileo")


def _owned(records: Records, station: int | None) -> Records:
    epochs, rows = records.epochs, records.measurements
    if station is None:
        return replace(records, epochs=epochs[:0], measurements=rows[:0])
    return Records(epochs.with_columns(receiver=station), rows.with_columns(receiver=station))
