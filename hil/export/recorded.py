"""The sources of a recording as records, decoded as if each were one file."""

from collections.abc import Iterator

from drivers.decoder import InputError, Tally
from drivers.detect import AutoDecoder
from drivers.recording.entries import Arrival
from drivers.recording.reader import Recording
from hil.live.setup import SourceSetup
from monitor.records import Records

#: Bytes arrive a few at a time, and decoding goes quicker by the heap.
_HEAP_BYTES = 1 << 17


class RecordedSource:
    """Stands in for an `InputFile`."""

    def __init__(self, source: SourceSetup, reference_week: int | None) -> None:
        self.name = self.sha256 = source.name  # the second only puts sources in a fixed order
        self.refusals: list[str] = []
        self._how = reference_week, source.profile
        self._decoder = AutoDecoder(*self._how)
        self._heap = bytearray()

    @property
    def tally(self) -> Tally:
        return self._decoder.tally

    def take(self, data: bytes, final: bool = False) -> Records:
        self._heap += data
        if len(self._heap) < _HEAP_BYTES and not final:
            return _NOTHING
        heap, self._heap, parts = bytes(self._heap), bytearray(), []
        try:
            parts.append(self._decoder.feed(heap))
            if final:
                parts.append(self._decoder.finish())
        except InputError as error:  # as in the run, it may only be noise: start again
            self.refusals = [f"{self.name}: {error}"]
            self._decoder = AutoDecoder(*self._how)
        return Records.join(parts)


_NOTHING = Records()


def recorded(recording: Recording, sources: list[RecordedSource]) -> Iterator[tuple[int, Records]]:
    """Each with the index of its source. What came too late for the run is there too."""
    for entry in recording.entries():
        if isinstance(entry, Arrival) and (records := sources[entry.source].take(entry.data)):
            yield entry.source, records
    for index, source in enumerate(sources):
        yield index, source.take(b"", final=True)
