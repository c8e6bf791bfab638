"""Records of any number of files, in any order, sorted into buckets of time.

Beyond a fixed size they go to a temporary file, so that memory stays flat. What the files hold is
known before any result is written.
"""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hil.errors import HilError
from monitor.gpstime import SECOND_NS
from monitor.intake import due_ns
from monitor.records import Records
from monitor.timeline import differs_from_previous

BUCKET_NS = 900 * SECOND_NS
#: About a day of L1 measurements at 1 Hz. What comes after that goes to the file.
_IN_MEMORY_BYTES = 96 << 20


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

    def add(self, source: int, records: Records) -> None:
        self._room_bytes -= _size_bytes(records)
        if self._room_bytes >= 0:
            for bucket, piece in _by_bucket(records):
                self._pieces[bucket].append(_Piece(source, piece))
            return
        try:
            self._file.seek(0, 2)
            for bucket, piece in _by_bucket(records):
                self._pieces[bucket].append(_Piece(source, self._file.tell()))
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
        """Each source's records that are due in a bucket."""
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
