"""Keeps a source's link open in a thread of its own, for a run or for listening alone."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Protocol

from drivers.decoder import InputError, Tally
from drivers.detect import AutoDecoder
from drivers.files import InputFile
from drivers.samples.recognition import parse_source
from drivers.transports.address import SERIAL, Address, open_link
from drivers.transports.link import EndOfStream, Link, LinkError, LinkLost, PeerAbsent
from drivers.vendors.configure import (
    Configurator,
    LineCheck,
    LineLoad,
    MeasurementWatch,
    rates_to_try,
)
from firmware_specs.profile import Profile, ranked_profiles
from hil.errors import HilError
from hil.live.inbox import Loan, SharedReader
from hil.overwriting import note_inputs
from hil.processes import stop_on_signals
from monitor.gnss.gpstime import from_unix
from monitor.gnss.records import Records

_READ_S = 0.05
#: How long a receiver is listened to before it is asked what it is.
_QUIET_S = 1.2


class Listener(Protocol):
    def put_bytes(self, source: int, data: bytes, patience_s: float) -> None: ...

    def put_notice(self, source: int | None, kind: str, detail: str) -> None: ...


class _Stopped(Exception):
    pass


class LiveSource:
    """Reads one link in its own thread. It writes to the link only with `configure`."""

    def __init__(
        self, index: int, address: Address, profile: Profile | None = None, configure: bool = False
    ) -> None:
        self._index = index
        self._address = address
        self._profile = profile
        self._configure = configure
        self._profiles = [profile] if profile else ranked_profiles() if configure else []
        #: The serial rates to try, with the one in use first.
        self._rates = self._possible_rates() if address.transport is SERIAL else []
        #: The vendor that answered last time. A silent port is asked in its dialect alone, once.
        self._vendor = ""
        self._watch: MeasurementWatch | None = None
        self._load = LineLoad(time.monotonic())
        self._link: Link | None = None
        self._stop, self._recall = Event(), Event()
        self._thread = Thread(target=self._run, name=address.text, daemon=True)
        self._told: dict[str, str] = {}
        self._check = LineCheck()
        self._bytes_heard = 0
        self._messages_lost = 0

    @property
    def baud(self) -> int | None:
        """Gives the serial rate that is in use, or is being tried."""
        return self._rates[0] if self._rates else None

    @property
    def _searches(self) -> bool:
        return len(self._rates) > 1

    def _possible_rates(self) -> list[int]:
        """Beside a rate that is given, those to which a run may have raised it."""
        if not (given := self._address.baud):
            return rates_to_try(self._profile.baud_rates if self._profile else ())
        commands = [each for profile in self._profiles for each in profile.commands]
        raised = {each.baud for each in commands if each.baud and each.baud > given}
        return [given, *raised] if self._configure else [given]

    def open_now(self) -> None:
        """Opens the link unless that may take long. Raises `LinkError` for what users must mend."""
        if self._address.binds or not self._address.transport.dials:
            with suppress(PeerAbsent):
                self._link = open_link(self._address)

    def start(self, listener: Listener, shared: SharedReader | None = None) -> None:
        """While nothing but bytes comes, `shared` reads for it, if the link allows that."""
        self._listener, self._shared = listener, shared
        self._thread.start()

    def request_stop(self) -> None:
        self._stop.set()
        self._recall.set()

    def close(self) -> None:
        self.request_stop()
        if self._thread.ident:
            self._thread.join(timeout=3)
        elif self._link:
            self._link.close()

    def _tell(self, kind: str, detail: str) -> None:
        self._listener.put_notice(self._index, kind, detail)

    def _tell_once(self, kind: str, detail: str, key: str = "") -> None:
        if self._told.get(kind) != key:
            self._told[kind] = key
            self._tell(kind, detail)

    def _run(self) -> None:
        try:
            self._keep_open()
        except EndOfStream:
            self._tell("source_ended", "the input ended")
        except _Stopped:
            pass
        except Exception as error:  # a source must never fall silent unexplained
            self._tell("unreadable", f"reading failed for good: {error!r}")
            self._tell("source_ended", "it is not tried again")
            raise

    def _keep_open(self) -> None:
        pause_s, longest_s = self._address.transport.back_off_s
        while True:
            heard_before = self._bytes_heard
            try:
                with self._link or open_link(self._address) as link:
                    self._link = None
                    self._serve(link)
            except LinkError as error:
                self._tell_once("link_down", f"{error} Trying again.", key=str(error))
            except LinkLost as error:
                self._tell_lost(error)
            if self._bytes_heard > heard_before:
                pause_s = self._address.transport.back_off_s[0]
            if self._stop.wait(pause_s):
                raise _Stopped
            pause_s = min(2 * pause_s, longest_s)

    def _tell_lost(self, error: LinkLost) -> None:
        self._tell("link_lost", f"{error}. Whatever is sent until it is back is lost on the link.")

    def _serve(self, link: Link) -> None:
        self._messages_lost = 0
        if self._address.binds:
            self._tell("listening", link.url)
        while True:
            try:
                self._serve_peer(link)
            except LinkLost as error:
                if not link.outlives_peer:
                    raise
                self._tell_lost(error)

    def _serve_peer(self, link: Link) -> None:
        data = b""
        while not (link.wait_for_peer(0) or (data := link.read(_READ_S))):
            self._deliver(link, b"")  # its notices may tell why nobody comes
            if self._stop.is_set():
                raise _Stopped
        self._told.clear()
        self._tell("link_up", link.url)
        self._deliver(link, data)
        self._check = LineCheck()
        if self._searches:
            self._set_rate(link)
        self._load = LineLoad(time.monotonic())
        self._watch = watch = MeasurementWatch() if self._can_configure(link) else None
        while True:
            if watch and time.monotonic() >= watch.due_s:
                if watch.has_measured:
                    self._told.pop("configured", None)
                    self._told.pop("configure_failed", None)
                self._send_profile(link)
                watch.note_attempt(time.monotonic())
            if self._listen(link) and watch:
                watch.due_s = -math.inf  # noise is the first sign of a restart at another rate
            if self._shared and not self._configure and link.wakers():
                self._lend(self._shared, link)

    def _lend(self, shared: SharedReader, link: Link) -> None:
        """Sleeps for as long as the shared reader has the link."""
        self._recall.clear()
        if not self._stop.is_set():
            loan = Loan(self._index, link, partial(self._note_read, link), self._recall)
            if refused := shared.read(loan):
                self._put(link, refused)
                self._note_read(link, refused)

    def _deliver(self, link: Link, data: bytes) -> None:
        self._put(link, data)
        self._follow_link(link, data)

    def _put(self, link: Link, data: bytes) -> None:
        if data:
            self._listener.put_bytes(self._index, data, link.slack_s)

    def _follow_link(self, link: Link, data: bytes) -> None:
        self._bytes_heard += len(data)
        for kind, detail in link.take_notices():
            self._tell(kind, detail)
        if lost := link.messages_lost - self._messages_lost:
            self._messages_lost += lost
            self._tell("link_loss", f"{lost:,} messages were lost on the link")

    def _read(self, link: Link) -> bytes:
        if self._stop.is_set():
            raise _Stopped
        data = link.read(self._address.transport.read_s)
        self._put(link, data)
        self._note_read(link, data)
        return data

    def _note_read(self, link: Link, data: bytes) -> None:
        self._follow_link(link, data)
        if self._watch:
            self._watch.take(data, time.monotonic())
        if finding := self._load.finding(data, time.monotonic(), link.baud):
            remedy = "Raise its baud rate, or switch NMEA and unused systems off"
            remedy += "." if self._configure else "; --configure does so."
            self._tell_once("line_full", f"{finding}, so it loses SBAS frames. {remedy}")

    def _listen(self, link: Link) -> bool:
        """Reads once, and returns whether that shows the baud rate to be wrong."""
        data = self._read(link)
        is_serial = self._address.transport is SERIAL
        if not (is_serial or self._configure):
            return False
        is_noise = self._check.is_noise(data, time.monotonic()) and is_serial
        if is_noise:
            self._meet_noise(link)
        elif self._check.protocol and is_serial:
            self._told.pop("wrong_baud", None)
            self._tell_once("baud_rate", f"{self.baud} baud", key=str(self.baud))
        return is_noise

    def _meet_noise(self, link: Link) -> None:
        remedy = "Searching for it." if self._searches else "Try --baud auto to search."
        self._tell_once(
            "wrong_baud",
            f"{self._check.noise_bytes:,} bytes in {self._check.noise_s:.1f} s at {self.baud} "
            f"baud, but no valid frame. The baud rate is probably wrong. {remedy}",
        )
        self._next_rate(link)

    def _next_rate(self, link: Link) -> None:
        if self._searches:
            self._rates.append(self._rates.pop(0))
            self._set_rate(link)
            self._check = LineCheck()

    def _set_rate(self, link: Link) -> None:
        try:
            link.set_baud(self._rates[0])
        except LinkLost:  # if the port cannot do this rate, the next opening must not try it again
            self._rates.append(self._rates.pop(0))
            raise

    def _can_configure(self, link: Link) -> bool:
        if self._configure and not link.two_way:
            self._tell("configure_failed", "this kind of link cannot carry commands")
        elif self._configure and not self._profiles[0].commands:
            self._tell("configure_failed", "the profile has no commands")
        else:
            return self._configure
        return False

    def _send_profile(self, link: Link) -> None:
        self._check = LineCheck()
        for _ in self._rates if self._searches else [None]:
            if self._hears_noise(link):
                continue
            configurator = Configurator(link, lambda: self._read(link))
            if outcome := configurator.configure(self._candidates(), bool(self._profile)):
                if link.baud and link.baud != self.baud:
                    self._rates = list(dict.fromkeys([link.baud, *self._rates]))
                self._check = LineCheck()
                self._vendor = outcome.profile.protocol if outcome.profile else ""
                kind = "configured" if outcome.succeeded else "configure_failed"
                self._tell_once(kind, outcome.describe())
                return
            if self._check.protocol:
                break
            self._next_rate(link)
        self._vendor = ""
        remedy = "Check the wire to the receiver's input, and the profile."
        self._tell_once("configure_failed", f"no command was answered. {remedy}", key="silent")

    def _hears_noise(self, link: Link) -> bool:
        """Listens until the line proves sound, noisy or quiet, and tells whether it is noisy."""
        deadline_s = time.monotonic() + _QUIET_S
        while self._check.protocol in (None, "text") and time.monotonic() < deadline_s:
            heard_before = self._bytes_heard
            if self._listen(link):
                return True
            if self._check.protocol is None and self._bytes_heard > heard_before:
                deadline_s = time.monotonic() + _QUIET_S
        return False

    def _candidates(self) -> Sequence[Profile]:
        for vendor in (self._check.protocol, self._vendor):
            if own := [each for each in self._profiles if each.protocol == vendor]:
                return own
        return self._profiles


_QUEUED_READS = 1000


class LinkInput:
    """Reads a link like an `InputFile`, until the sender leaves, the time is up or a signal."""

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
        self.source = LiveSource(0, address, profile, configure)
        self._decoder = AutoDecoder(reference_week, profile, near_ns=from_unix(time.time_ns()))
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
    """Opens a file or standard input to be read to its end, or a link to be listened to."""
    note_inputs(source)
    try:
        address = parse_source(source)
    except LinkError as error:
        if "://" in source or not Path(source).is_file():
            raise HilError(str(error)) from None
        return InputFile(source, reference_week)
    if not address.transport.is_live:
        return InputFile(address.path or source, reference_week)
    return LinkInput(address, tell, duration_s, reference_week)
