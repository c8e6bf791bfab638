"""A day's share of some files, with as much of the time before as its results depend on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from firmware_specs.sbas.frame import l1_message_type
from hil.archive.calendar import start_ns
from hil.archive.survey import Reading
from hil.errors import HilError
from hil.offline import diagnosis
from hil.offline.file_set import CONFLICTING_FRAMES, FileSet
from monitor.gpstime import SECOND_NS
from monitor.intake import due_ns
from monitor.records import Band, Records, SbasFrames
from monitor.sbas.indices import LASTING_TYPES

#: Longer than any SBAS time-out but that of MT27. The smoothing filter forgets to the last bit in
#: one hour, and an ideal user's epochs hang on the frames of two.
LEAD_IN_NS = 2 * 3600 * SECOND_NS


class DayFiles(FileSet):
    def __init__(self, paths: Sequence[Path], reading: Reading, day: int) -> None:
        self._day = day
        self._lead_in_ns = start_ns(day) - LEAD_IN_NS
        super().__init__(paths, *reading)

    def store(self, index: int, records: Records) -> None:
        tables = records.tables()
        before = {name: self._lead_in(name, table) for name, table in tables.items()}
        # The sources describe the day alone, and so it is the day that gets diagnosed.
        own = {name: _due(table, *self._bounds_ns) for name, table in tables.items()}
        for name in ("ephemerides", "galileo"):
            own[name], before[name] = own[name].join([before[name], own[name]]), own[name][:0]
        self.spool.add(index, _of_one_receiver(Records(**before)))
        super().store(index, _of_one_receiver(Records(**own)))

    @property
    def _bounds_ns(self) -> tuple[int, int]:
        return start_ns(self._day), start_ns(self._day + 1)

    def _lead_in(self, name: str, table: Any) -> Any:
        """Navigation data is small, and counts for up to a day."""
        recent = _due(table, self._lead_in_ns, start_ns(self._day))
        if "known_ns" not in table.layout():
            return recent
        older = table[table.known_ns < self._lead_in_ns]
        return table.join([self._lasting(older) if name == "sbas_frames" else older, recent])

    def _lasting(self, frames: SbasFrames) -> SbasFrames:
        """They arrive all at once, so that an ideal user has no epochs to compute among them."""
        lasts = (frames.band == Band.L1) & np.isin(l1_message_type(frames.bits), LASTING_TYPES)
        return frames[lasts].with_columns(known_ns=self._lead_in_ns - 1)

    def blocks_until(self, until_ns: int) -> Iterator[tuple[Records, int]]:
        """On to a time up to which other days' files show that the data goes on."""
        self.end_ns = until_ns
        yield from self.blocks()
        yield Records(), until_ns

    def conflicts(self) -> list[str]:
        """Once the blocks have been read."""
        count = self.duplicates[CONFLICTING_FRAMES]
        return [f"{CONFLICTING_FRAMES}: {count}. One of each was used."] * (count > 0)

    def lacks(self, has_position: bool, geo: int | None) -> list[str]:
        """What a replay of this day alone would be refused for, or warned of."""
        try:
            warnings = diagnosis.check(self, has_position, geo)
        except HilError as error:
            return str(error).partition("\nFound (GPS time):")[0].splitlines()
        # That a file of another day is idle on this one is no news.
        idle = tuple(source.file.name for source in self.sources if not source.epoch_buckets)
        return [line for line in warnings if not line.startswith(idle)]

    def mixed_receivers(self) -> list[str]:
        return diagnosis.second_receiver(self)


def _due(table: Any, from_ns: int, before_ns: int) -> Any:
    within = (due_ns(table) >= from_ns) & (due_ns(table) < before_ns)
    return table if within.all() else table[within]


def _of_one_receiver(records: Records) -> Records:
    numbered = {
        name: table.with_columns(receiver=0)
        for name, table in records.tables().items()
        if "receiver" in table.layout() and table.receiver.any()
    }
    return replace(records, **numbered)
