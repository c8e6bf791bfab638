"""A file, SigMF recording or link of samples, read ahead in a thread and correlated."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from os import cpu_count
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Self

from drivers.decoder import InputError, Tally
from drivers.files import InputFile
from drivers.samples.correlation import Correlation
from drivers.samples.description import describe
from drivers.samples.recognition import sigmf_description, split_query
from drivers.samples.sigmf import Recording
from drivers.samples.unpackers import PACKED, Plain
from drivers.transports.address import Address, parse_address
from drivers.transports.link import EndOfStream, Link, LinkError, LinkLost
from drivers.transports.opening import open_link
from firmware_specs.samples import FITWDP_MARK
from monitor.correlator.bank import Outcome

Piece = bytes | int

#: Pieces read ahead. A sender does not wait for a search, so a link gets up to 256 MB or so.
_FILE_PIECES, _LINK_PIECES = 4, 1024
_LINK_PIECE_BYTES = 1 << 18
_POLL_S = 0.05
_MOST_WORKERS = 8
_GNU_RADIO_TYPE = "cf32_le"


class SampleSource:
    """Raises `InputError`, with its name in front. A link ends when its sender leaves."""

    def __init__(self, text: str, options: Mapping[str, str] | None = None) -> None:
        """`options` are those of a query, and go before any in the text."""
        self.name, queried = split_query(text)
        self.tally = Tally(formats={"samples"})
        self.has_ended = False
        #: Where the other side should send to, if this side listens.
        self.listens_at = ""
        #: What has been read, for its hash and size. None for a link.
        self.file: InputFile | Recording | None = None
        self._stop = Event()
        self._workers = ThreadPoolExecutor(min(cpu_count() or 1, _MOST_WORKERS))
        self._link: Link | None = None
        try:
            self._open({**queried, **(options or {})})
        except (InputError, LinkError) as error:
            raise self._named(error) from None
        self._queue: Queue[Piece | Exception | None] = Queue(
            _FILE_PIECES if self.file else _LINK_PIECES
        )
        self._reader = Thread(target=self._read_ahead, name=self.name, daemon=True)
        self._reader.start()

    def read(self, timeout_s: float, until_s: float = math.inf) -> list[Outcome]:
        """What the next piece completes. It ends by itself at `until_s` of the samples' time."""
        try:
            piece = self._queue.get(timeout=timeout_s)
        except Empty:
            return []
        try:
            if isinstance(piece, Exception):
                raise piece
            outcomes = [] if piece is None else self.correlation.feed(piece, until_s)
        except (InputError, LinkError) as error:
            raise self._named(error) from None
        if piece is None or self.correlation.time_s >= until_s - 1e-6:
            outcomes += self.finish()
        return outcomes

    def finish(self) -> list[Outcome]:
        """What was still held back."""
        self.has_ended = True
        if isinstance(self.file, InputFile):
            self.tally.skipped += self.file.tally.skipped
            self.tally.notes += self.file.tally.notes
        try:
            if self._link and not self.correlation.time_s:
                raise InputError("not one sample came. Check the URL and the sender's socket type.")
            return self.correlation.finish()
        except InputError as error:
            raise self._named(error) from None

    def close(self) -> None:
        self._stop.set()
        if self._link:  # a file's reader may be waiting on a pipe, and holds nothing of worth
            self._reader.join()
        self._workers.shutdown()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, options: Mapping[str, str]) -> None:
        described, centre_hz = describe(options), None
        address = parse_address(self.name) if "://" in self.name else None
        if address and address.kind == "file":
            self.name, address = address.path, None
        self._pieces: Iterator[Piece]
        if address:
            if address.kind == "zmq":
                described = replace(described, dtype=described.dtype or _GNU_RADIO_TYPE)
        elif path := sigmf_description(self.name):
            self.file = Recording(path, described)
            described, centre_hz = self.file.description, self.file.centre_hz
            self._pieces = self.file.pieces()
        else:
            self.file = InputFile(self.name)
            self.name, chunks = self.file.name, self.file.chunks()
            head = next(chunks, b"")
            self._pieces = chain([head], chunks)
            if head.startswith(FITWDP_MARK):
                if described.dtype not in (None, PACKED):
                    self.tally.note(f"Its blocks show the type {PACKED}, not {described.dtype}.")
                described = replace(described, dtype=PACKED)
        self.correlation = Correlation(described, centre_hz, self._workers, self.tally)
        if address:
            self._pieces = self._gathered(self._open_link(address, str(described.dtype)))

    def _open_link(self, address: Address, dtype: str) -> Callable[[], list[Piece]]:
        if address.kind == "zmq" and dtype != PACKED:
            from drivers.samples.gnuradio import GnuRadio

            self._link = radio = GnuRadio(address, Plain(dtype, [], self.tally).sample_bytes)
            self.listens_at = radio.url * address.binds
            return lambda: radio.read_pieces(_POLL_S)
        self._link = link = open_link(address)
        self.listens_at = link.url * address.binds
        return lambda: [link.read(_POLL_S)]

    def _gathered(self, read: Callable[[], list[Piece]]) -> Iterator[Piece]:
        """Small messages joined, so that the queue's length bounds its bytes fairly."""
        held, due_s = bytearray(), 0.0
        with suppress(LinkLost, EndOfStream):
            while not self._stop.is_set():
                for piece in read():
                    if isinstance(piece, int):
                        yield from (bytes(held), piece)
                        held.clear()
                    else:
                        held += piece
                if held and (len(held) >= _LINK_PIECE_BYTES or time.monotonic() > due_s):
                    yield bytes(held)
                    held, due_s = bytearray(), time.monotonic() + _POLL_S
        yield bytes(held)

    def _read_ahead(self) -> None:
        try:
            if all(map(self._put, self._pieces)):
                self._put(None)
        except Exception as error:  # raised again in the thread that reads from the queue
            self._put(error)
        finally:
            if self._link:
                self._link.close()

    def _put(self, piece: Piece | Exception | None) -> bool:
        while not self._stop.is_set():
            with suppress(Full):
                self._queue.put(piece, timeout=_POLL_S)
                return True
        return False

    def _named(self, error: Exception) -> InputError:
        message = str(error)
        return InputError(message if message.startswith(self.name) else f"{self.name}: {message}")
