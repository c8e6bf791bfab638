"""One chunk: the replay of a station's day into a run folder of its own."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from hil.archive.calendar import start_ns
from hil.archive.seams import Ends
from hil.archive.spreads import Histograms
from hil.archive.survey import Reading
from hil.archive.window import DayFiles
from hil.calibration import CalibrationFile
from hil.errors import HilError
from hil.output.folder import result_files
from hil.raim_thresholds import ThresholdFile
from hil.session import Session
from hil.settings import Settings
from monitor.performance.distribution import Filled
from monitor.receivers import Receiver
from monitor.records import Records
from monitor.results import EpochResults

#: A day is written under this name in the store, and moved into place when it is whole.
DRAFT_PREFIX = "day-"

Block = tuple[Records, int]


class DayChunk(NamedTuple):
    receiver: Receiver
    day: int
    files: list[Path]
    #: The end of the day, or of the station's data.
    until_ns: int
    reading: Reading
    settings: Settings
    #: The files that the settings name. A worker need not see them, and a change is a new chunk.
    thresholds: ThresholdFile | None
    calibration: CalibrationFile | None
    geo: int | None
    folder: Path
    drafts: Path


class DayResult(NamedTuple):
    folder: Path
    #: Why there are no results, if that is so.
    refusal: str = ""
    summary: Mapping[str, Any] = {}
    histograms: Mapping[str, Filled] = {}
    #: The last minute of the lead-in, the first epoch, and the last minute of the day.
    led_in: EpochResults = EpochResults()
    first: EpochResults = EpochResults()
    last: EpochResults = EpochResults()
    written: Mapping[str, tuple[int, int]] = {}


def _written(folder: Path) -> dict[str, tuple[int, int]]:
    states = {path.name: path.stat() for path in result_files(folder)}
    return {name: (each.st_size, each.st_mtime_ns) for name, each in states.items()}


def is_intact(result: DayResult) -> bool:
    """Since it was kept, the folder may have been removed, or replaced under other settings."""
    return _written(result.folder) == result.written


def _lead_in(
    session: Session, blocks: Iterator[Block], until_ns: int, seen: Ends
) -> Iterator[Block]:
    """Computes the time up to `until_ns` for `seen` alone. Returns the blocks that are left."""
    rest: list[Block] = []

    def early() -> Iterator[Block]:
        for records, block_ns in blocks:
            yield records, min(block_ns, until_ns)
            if block_ns > until_ns:  # the session holds back the records that are not yet due
                rest.append((Records(), block_ns))
                return

    session.advance_through(early(), only_to=seen)
    session.intake.dropped.clear()
    return chain(rest, blocks)


def replay_day(chunk: DayChunk) -> DayResult:
    with closing(DayFiles(chunk.files, chunk.reading, chunk.day)) as files:
        if mixed := files.mixed_receivers():
            clear(chunk.folder)
            return DayResult(chunk.folder, refusal=mixed[0])
        try:
            chunk.drafts.mkdir(parents=True, exist_ok=True)
            draft = Path(tempfile.mkdtemp(prefix=DRAFT_PREFIX, dir=chunk.drafts))
            try:
                result = _replay(chunk, files, draft)
                _move(draft, chunk.folder)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
        except OSError as error:
            raise HilError(f"{chunk.folder}: cannot be written ({error.strerror}).") from None
    return result._replace(written=_written(chunk.folder))


def _replay(chunk: DayChunk, files: DayFiles, out: Path) -> DayResult:
    before, ends, histograms = Ends(chunk.day - 1), Ends(chunk.day), Histograms()
    warnings = files.lacks(chunk.receiver.position is not None, chunk.geo)
    sinks = ends, histograms
    named = chunk.thresholds, chunk.calibration
    with Session(chunk.settings, [chunk.receiver], chunk.geo, out, False, sinks, *named) as session:
        blocks = files.blocks_until(chunk.until_ns)
        session.advance_through(_lead_in(session, blocks, start_ns(chunk.day) - 1, before))
        session.intake.dropped += files.duplicates
        inputs = [source.summary() for source in files.sources]
        summary = session.finish(inputs, warnings + files.conflicts())
    filled = {name: each.filled() for name, each in histograms.by_name.items()}
    return DayResult(chunk.folder, "", summary, filled, before.last, ends.first, ends.last)


def clear(folder: Path) -> None:
    for path in result_files(folder):
        path.unlink(missing_ok=True)


def _move(draft: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    clear(folder)
    for path in draft.iterdir():
        path.replace(folder / path.name)
