"""Listens to one source without a run: for `hil decode URL`, and to draft a station file."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, Full, Queue
from threading import Event

from drivers.decoder import InputError, Tally
from drivers.detect import AutoDecoder
from drivers.files import InputFile
from drivers.transports.address import Address, parse_address
from drivers.transports.link import LinkError
from firmware_specs.profile import Profile
from hil.errors import HilError
from hil.live.source import Source
from hil.stopping import stop_on_signals
from monitor.records import Records

_QUEUED_READS = 1000


class LinkInput:
    """Like an `InputFile`. It ends when the sender leaves, after the duration, or on a signal."""

    def __init__(
        self,
        address: Address,
        tell: Callable[[str], None],
        duration_s: float = math.inf,
        reference_week: int | None = None,
        profile: Profile | None = None,
        configure: bool = False,
    ) -> None:
        self.name = address.text
        self.source = Source(0, address, profile, configure)
        self._decoder = AutoDecoder(reference_week, profile)
        self.tally: Tally = self._decoder.tally
        self._tell, self._duration_s = tell, duration_s
        self._reads: Queue[bytes] = Queue(_QUEUED_READS)
        self._sender_left, self._is_done = Event(), Event()

    def put_bytes(self, source: int, data: bytes, patience_s: float) -> None:
        deadline_s = time.monotonic() + patience_s
        while not self._is_done.is_set():
            with suppress(Full):
                return self._reads.put(data, timeout=min(patience_s, 0.1))
            if time.monotonic() >= deadline_s:
                return self._tell(f"{self.name}: {len(data):,} bytes dropped: output is too slow")
        return None

    def put_notice(self, source: int | None, kind: str, detail: str) -> None:
        if kind in ("link_lost", "source_ended"):
            self._sender_left.set()
        elif kind != "link_up":
            self._tell(f"{self.name}: {kind.replace('_', ' ')}: {detail}")

    def __iter__(self) -> Iterator[Records]:
        is_empty = True
        try:
            for data in self._chunks():
                is_empty = False
                if records := self._decoder.feed(data):
                    yield records
            if is_empty:
                raise InputError("not one byte came. Check the cable and the sender.")
            yield self._decoder.finish()
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except LinkError as error:
            raise InputError(str(error)) from None

    def _chunks(self) -> Iterator[bytes]:
        with closing(self.source), stop_on_signals() as stop:
            self.source.open_now()
            self.source.start(self)
            end_s = time.monotonic() + self._duration_s
            try:
                while time.monotonic() < end_s and not stop.is_set():
                    had_left = self._sender_left.is_set()
                    try:
                        yield self._reads.get(timeout=0.05)
                    except Empty:
                        if had_left:
                            return
            finally:
                self._is_done.set()


def open_input(
    source: str, reference_week: int | None, duration_s: float, tell: Callable[[str], None]
) -> InputFile | LinkInput:
    """A file or standard input is read to its end; anything else is listened to."""
    try:
        address = parse_address(source)
    except LinkError as error:
        if "://" in source or not Path(source).is_file():
            raise HilError(str(error)) from None
        return InputFile(source, reference_week)
    if address.kind in ("file", "stdio"):
        return InputFile(address.path or source, reference_week)
    return LinkInput(address, tell, duration_s, reference_week)
