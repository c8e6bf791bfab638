"""Turns a set of files, in any order, into one stream of blocks in order of time.

Records are sorted into buckets of time. Beyond a fixed size they go to a temporary file, so that
memory stays flat. What the files hold is known before any result is written.
"""

import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drivers.decoder import InputError
from drivers.files import InputFile
from drivers.samples.recognition import holds_samples
from hil.errors import HilError
from hil.output.counts import Contents, remarks, warnings_of
from hil.output.summary import Summary
from hil.run.session import Session
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.records import Band, Epochs, Measurements, Records, SbasFrames
from monitor.gnss.signals import SAT_LIMIT, Signal
from monitor.gnss.table import Bools, Ints, differs_from_previous
from monitor.intake import SAME_CODE_M, disputed_keys, due_ns, frame_keys

if TYPE_CHECKING:
    from drivers.samples.records import SampleFile
    from firmware_specs.profile import Profile


BUCKET_NS = 900 * SECOND_NS
#: About a day of L1 measurements at 1 Hz. What comes after that goes to the file.
_IN_MEMORY_BYTES = 96 << 20
#: Several times what a bucket holds of all signals at 1 Hz.
_BUCKET_BYTES = 8 << 20


class _Piece(NamedTuple):
    source: int
    held: Records | int  # or else its offset in the file


def _by_bucket(records: Records) -> Iterator[tuple[int, Records]]:
    buckets: dict[int, dict[str, object]] = defaultdict(dict)
    for name, table in records.tables().items():
        bucket = due_ns(table) // BUCKET_NS
        if (bucket[1:] < bucket[:-1]).any():
            order = np.argsort(bucket, kind="stable")
            table, bucket = table[order], bucket[order]
        starts = np.flatnonzero(differs_from_previous(bucket)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(table)], strict=False):
            buckets[int(bucket[start])][name] = table[start:stop]
    for number, tables in buckets.items():
        yield number, Records(**tables)  # type: ignore[arg-type]


def _size_bytes(records: Records) -> int:
    tables = records.tables().values()
    return sum(values.nbytes for table in tables for values in table.columns().values())


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115
        self._room_bytes = _IN_MEMORY_BYTES
        self._pieces: dict[int, list[_Piece]] = defaultdict(list)
        #: By bucket: the bytes that it holds, and how many it may hold before it is thinned.
        self._bucket_bytes: Counter[int] = Counter()
        self._limit_bytes: dict[int, int] = defaultdict(lambda: _BUCKET_BYTES)
        #: How many rows were dropped as exact copies.
        self.repeats = 0

    def add(self, source: int, records: Records) -> None:
        for bucket, piece in _by_bucket(records):
            self._keep(bucket, source, piece)
            if self._bucket_bytes[bucket] > self._limit_bytes[bucket]:
                self._drop_repeats(bucket)

    def _drop_repeats(self, bucket: int) -> None:
        """A bucket is read whole, so it must not grow with input that repeats itself."""
        by_source = self.read(bucket)
        for _, held in self._pieces.pop(bucket):
            self._room_bytes += 0 if isinstance(held, int) else _size_bytes(held)
        self._bucket_bytes[bucket] = 0
        for source, records in by_source.items():
            kept = {name: table.without_repeats() for name, table in records.tables().items()}
            self.repeats += sum(map(len, records.tables().values())) - sum(map(len, kept.values()))
            self._keep(bucket, source, Records(**kept))
        self._limit_bytes[bucket] = max(_BUCKET_BYTES, 4 * self._bucket_bytes[bucket])

    def _keep(self, bucket: int, source: int, piece: Records) -> None:
        size_bytes = _size_bytes(piece)
        self._bucket_bytes[bucket] += size_bytes
        if size_bytes <= self._room_bytes:
            self._room_bytes -= size_bytes
            self._pieces[bucket].append(_Piece(source, piece))
            return
        try:
            self._pieces[bucket].append(_Piece(source, self._file.seek(0, 2)))
            pickle.dump(piece, self._file, protocol=5)
        except OSError as error:
            raise HilError(
                f"{tempfile.gettempdir()}: no room to sort the input ({error.strerror}). "
                "Set TMPDIR to a folder with space."
            ) from None

    @property
    def buckets(self) -> list[int]:
        return sorted(self._pieces)

    def read(self, bucket: int) -> dict[int, Records]:
        """Returns each source's records that are due in a bucket."""
        parts = defaultdict(list)
        for source, held in self._pieces[bucket]:
            if isinstance(held, int):
                self._file.seek(held)
                # Only what `add` wrote to this nameless file is ever unpickled.
                held = pickle.load(self._file)
            parts[source].append(held)
        return {source: Records.join(pieces) for source, pieces in parts.items()}

    def close(self) -> None:
        self._file.close()


#: The engine is quickest, and its memory small, with about this many epochs at a time.
BLOCK_EPOCHS = 7200
_BLOCK_BUCKETS = 8
#: Tags nearer than this are one epoch, written by two programs.
_SAME_EPOCH_NS = 100_000


@dataclass
class ReplayInput:
    file: "InputFile | SampleFile"
    band: Band  # of the frames that count here
    contents: Contents = field(default_factory=Contents)
    #: The buckets of time in which it has epochs, SBAS frames, and the toe of an ephemeris.
    epoch_buckets: set[int] = field(default_factory=set)
    frame_buckets: set[int] = field(default_factory=set)
    toe_buckets: set[int] = field(default_factory=set)
    geos: set[int] = field(default_factory=set)
    tap_buckets: set[int] = field(default_factory=set)
    #: The receiver numbers that its taps bear.
    tap_receivers: set[int] = field(default_factory=set)

    def add(self, records: Records) -> None:
        self.contents.add(records)
        frames = records.sbas_frames
        frames_ns, geos = (each[frames.band == self.band] for each in (frames.time_ns, frames.geo))
        self.epoch_buckets.update(np.unique(records.epochs.time_ns // BUCKET_NS).tolist())
        self.frame_buckets.update(np.unique(frames_ns // BUCKET_NS).tolist())
        self.toe_buckets.update(np.unique(records.ephemerides.time_ns // BUCKET_NS).tolist())
        self.geos.update(np.unique(geos).tolist())
        if self.band is Band.L5:
            self.toe_buckets.update(np.unique(records.galileo.time_ns // BUCKET_NS).tolist())
        if len(taps := records.taps):
            self.tap_buckets.update(np.unique(taps.time_ns // BUCKET_NS).tolist())
            self.tap_receivers.update(np.unique(taps.receiver).tolist())

    def describe(self) -> str:
        return self.contents.describe(self.file.name, self.file.tally)

    def summary(self) -> dict[str, Any]:
        file = self.file
        identity = {"name": file.name, "sha256": file.sha256, "bytes": file.size_bytes}
        return identity | self.contents.summary(file.tally)


def nearest_of(sorted_ns: Ints, time_ns: Ints) -> Ints:
    """Finds for each time the nearest of some others, of which there is at least one."""
    after = np.minimum(np.searchsorted(sorted_ns, time_ns), len(sorted_ns) - 1)
    earlier_ns, later_ns = sorted_ns[np.maximum(after - 1, 0)], sorted_ns[after]
    return np.where(time_ns - earlier_ns < later_ns - time_ns, earlier_ns, later_ns)


def _opened(
    path: str | Path, reference_week: int | None, profile: "Profile | None", band: Band
) -> "InputFile | SampleFile":
    if not holds_samples(str(path)):
        return InputFile(path, reference_week, profile, galileo=band is Band.L5)
    from drivers.samples.records import SampleFile

    return SampleFile(path)


class FileSet:
    """Reads all the files at once. Close it to free its temporary file.

    They count as one receiver's, unless a subclass parts them in `merged`.
    """

    def __init__(
        self,
        paths: Sequence[str | Path],
        reference_week: int | None = None,
        profile: "Profile | None" = None,
        band: Band = Band.L1,
    ) -> None:
        self.band = band
        self.sources = [
            ReplayInput(_opened(path, reference_week, profile, band), band)
            for path in dict.fromkeys(paths)
        ]
        self.duplicates: Counter[str] = Counter()
        self._conflicting: set[str] = set()
        self.spool = Spool()
        #: When the last epoch or SBAS frame is due.
        self.end_ns = LONG_AGO_NS
        try:
            self._read_all()
        except InputError as error:
            self.close()
            raise HilError(str(error)) from None

    def _read_all(self) -> None:
        """A file that does not state its date is read last, and takes that of the others."""
        undated: dict[int, InputFile] = {}
        for index, source in enumerate(self.sources):
            file, parts = source.file, iter(source.file)
            first = list(islice(parts, 1))
            if file.tally.lacks_date and isinstance(file, InputFile) and file.can_be_read_again:
                undated[index] = file
                continue
            for records in chain(first, parts):
                self.store(index, records)
        measured = [b for each in self.sources for b in each.epoch_buckets | each.frame_buckets]
        buckets = measured or [b for each in self.sources for b in each.toe_buckets]
        for index, file in undated.items():
            file.near_ns = int(np.median(buckets)) * BUCKET_NS if buckets else None
            for records in file:
                self.store(index, records)

    def store(self, index: int, records: Records) -> None:
        """Takes records of the source with this index. A subclass may keep only some."""
        self.sources[index].add(records)
        # All files are of one receiver, whatever number an open-format file gives it.
        self.spool.add(index, replace(records.of_receiver(0), taps=records.taps))
        for times_ns in (
            records.epochs.time_ns,
            records.sbas_frames.known_ns,
            records.taps.time_ns,
        ):
            self.end_ns = int(times_ns.max(initial=self.end_ns))

    @property
    def tap_receivers(self) -> list[int]:
        """Lists the receivers' numbers, if the files hold taps of several and no measurements."""
        numbers = sorted({number for source in self.sources for number in source.tap_receivers})
        measured = any(source.epoch_buckets for source in self.sources)
        return [] if measured or len(numbers) < 2 else numbers

    def blocks(self) -> Iterator[tuple[Records, int]]:
        """Yields blocks of records, each with the time up to which they are complete."""
        self.duplicates["records that are exact copies of others"] = self.spool.repeats
        buckets = [bucket for bucket in self.spool.buckets if bucket * BUCKET_NS <= self.end_ns]
        parts: list[Records] = []
        for bucket, following in zip(buckets, [*buckets[1:], None], strict=True):
            by_source = self.spool.read(bucket)
            self._note_conflicts(by_source)
            parts.append(self.merged(by_source))
            full = sum(len(part.epochs) for part in parts) >= BLOCK_EPOCHS
            if full or len(parts) == _BLOCK_BUCKETS or following != bucket + 1:
                until_ns = min((bucket + 1) * BUCKET_NS - 1, self.end_ns)
                yield from _in_blocks(Records.join(parts), until_ns)
                parts = []

    def merged(self, by_source: dict[int, Records]) -> Records:
        """Merges the sources. Each epoch comes whole from one file, whatever their order."""
        parts: list[Records] = []
        taken_ns = np.empty(0, np.int64)
        for index in sorted(by_source, key=lambda index: self.sources[index].file.sha256):
            records = by_source[index]
            if len(taken_ns) and len(records.epochs):
                epochs = records.epochs[_apart(records.epochs.time_ns, taken_ns)]
                own = _apart(records.measurements.time_ns, taken_ns)
                # The intake drops the measurements of an epoch whose copies differ.
                odd = _contradicted(records.measurements[~own], parts, taken_ns)
                epochs = Epochs.join([epochs, Epochs(np.unique(odd.time_ns))])
                rows = Measurements.join([records.measurements[own], odd])
                self.duplicates["repeated epochs"] += len(records.epochs) - len(epochs)
                records = replace(records, epochs=epochs, measurements=rows)
            taken_ns = np.sort(np.append(taken_ns, records.epochs.time_ns))
            parts.append(records)
        merged = Records.join(parts)
        if len(taps := merged.taps):
            receiver = np.searchsorted(self.tap_receivers, taps.receiver)
            merged = replace(merged, taps=taps.with_columns(receiver=receiver))
        return merged

    def merged_by_owner(
        self, by_source: dict[int, Records], owners: Mapping[int, int | None]
    ) -> Records:
        """Merges each receiver's sources apart. `owners` maps a source to its receiver, if any."""
        groups: dict[int | None, dict[int, Records]] = defaultdict(dict)
        for index, records in by_source.items():
            groups[owners.get(index)][index] = records
        return Records.join(FileSet.merged(self, own).of_receiver(n) for n, own in groups.items())

    def remarks(self, in_full: bool = False) -> list[str]:
        """Lists what the decoders passed over or had to assume, if it bears on the result."""
        listed = remarks if in_full else warnings_of
        return [line for each in self.sources for line in listed(each.file.name, each.file.tally)]

    def _note_conflicts(self, by_source: dict[int, Records]) -> None:
        disputed = disputed_keys(SbasFrames.join(each.sbas_frames for each in by_source.values()))
        for index, records in by_source.items() if len(disputed) else ():
            if np.isin(frame_keys(records.sbas_frames), disputed).any():
                self._conflicting.add(self.sources[index].file.name)

    def conflicts(self) -> list[str]:
        """Names the files whose frames disagree, once the blocks have been read."""
        names = ", ".join(sorted(self._conflicting))
        return [f"SBAS frames that disagree, and were not used, are in {names}."] if names else []

    def play(
        self,
        session: Session,
        warnings: Iterable[str],
        blocks: Iterable[tuple[Records, int]] | None = None,
        other_inputs: Sequence[Any] = (),
    ) -> Summary:
        """Sends the blocks, by default all, through a session, and returns its summary."""
        with session:
            session.advance_through(blocks or self.blocks())
            session.pipeline.intake.dropped += self.duplicates
            inputs = [source.summary() for source in self.sources]
            return session.finish([*inputs, *other_inputs], [*warnings, *self.conflicts()])

    def close(self) -> None:
        self.spool.close()


def _apart(time_ns: Ints, taken_ns: Ints) -> Bools:
    return np.abs(nearest_of(taken_ns, time_ns) - time_ns) > _SAME_EPOCH_NS


def _contradicted(rows: Measurements, parts: list[Records], taken_ns: Ints) -> Measurements:
    """The rows whose code is not that of an earlier file, under that file's time tag."""
    taken = Measurements.join(part.measurements for part in parts)
    rows = rows.with_columns(time_ns=nearest_of(taken_ns, rows.time_ns))
    keys = [
        (np.searchsorted(taken_ns, each.time_ns) * SAT_LIMIT + each.sat) * len(Signal) + each.signal
        for each in (rows, taken)
    ]
    _, mine, theirs = np.intersect1d(keys[0], keys[1], return_indices=True)
    return rows[mine[np.abs(rows.code_m[mine] - taken.code_m[theirs]) > SAME_CODE_M]]


def _in_blocks(records: Records, until_ns: int) -> Iterator[tuple[Records, int]]:
    """Closes fast measurements in several steps. The session holds back what is not yet due."""
    for cut_ns in np.sort(records.epochs.time_ns)[BLOCK_EPOCHS : -BLOCK_EPOCHS // 2 : BLOCK_EPOCHS]:
        yield records, int(cut_ns)
        records = Records()
    yield records, until_ns
