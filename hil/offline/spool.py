"""Records of any number of files, in any order, sorted into buckets of time in a temporary file.

Memory stays flat, and what the files hold is known before any result is written.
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
_IN_MEMORY_BYTES = 16 << 20


class _Piece(NamedTuple):
    source: int
    offset: int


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


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._pieces: dict[int, list[_Piece]] = defaultdict(list)

    def add(self, source: int, records: Records) -> None:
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
        for source, offset in self._pieces[bucket]:
            self._file.seek(offset)
            # Only what `add` wrote to this nameless file is ever unpickled.
            parts[source].append(pickle.load(self._file))
        return {source: Records.join(pieces) for source, pieces in parts.items()}

    def close(self) -> None:
        self._file.close()
