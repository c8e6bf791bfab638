"""Connects a device, sends it the stimulus and records its answers with their times."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from drivers.avionics.formats import AnswerStream
from drivers.decoder import InputError
from drivers.files import InputFile
from drivers.samples.recognition import parse_source
from drivers.transports.address import PTY, Address, open_link, parse_address
from drivers.transports.link import EndOfStream, Link, LinkError, LinkLost
from hil.bench.device.process import ReferenceDevice, order_of
from hil.bench.judge import SILENT, answer_stream, wrong_time_base
from hil.bench.record import ANSWERS, Record, Way
from hil.bench.suite import staged
from hil.config.device import Checks, Device
from hil.errors import HilError
from hil.simulator.formats import usual_format
from hil.simulator.scenario import ScenarioFile
from monitor.conformance.answers import UNTIMED_NS
from monitor.gnss import gpstime
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.records import Position

Pieces = Sequence[tuple[int, bytes]]

_POLL_S = 0.02
#: After the last piece in real time, answers are awaited for this long at most.
_LAST_ANSWERS_S = 5.0
_REST_S = 0.5
#: The reference device takes steps of this length, unless another is declared.
_OWN_STEP_S = 300
#: No device says this much in a test. It bounds the memory that a babbling one can take.
_MOST_BYTES = 1 << 28


class DutLinkError(Exception):
    """The link to the device under test has failed, so the scenario cannot go on."""


class Exchange:
    """Talks to one device. Its methods raise `DutLinkError`, and what was heard is kept."""

    def __init__(
        self, out: Link | None, back: Link, stream: AnswerStream, period_s: float, timeout_s: float
    ) -> None:
        self.heard = bytearray()
        self.arrivals: list[tuple[int, int]] = []
        self.departures_ns: list[tuple[int, int]] = []
        self._out, self._back, self._stream, self._timeout_s = out, back, stream, timeout_s
        self._period_ns = int(gpstime.nanoseconds(period_s))
        #: In real time: the stimulus's time less the computer's.
        self._clock_offset_ns: int | None = None
        self._first_ns = self._sent_ns = LONG_AGO_NS

    @property
    def _latest_ns(self) -> int:
        return self._stream.answers[-1].time_ns if self._stream.answers else LONG_AGO_NS

    def _now_ns(self) -> int:
        offset_ns = self._clock_offset_ns
        return UNTIMED_NS if offset_ns is None else time.monotonic_ns() + offset_ns

    def _disconnected(self, error: Exception) -> DutLinkError:
        when = f" by {(self._sent_ns - self._first_ns) // SECOND_NS} s" if self._out else ""
        return DutLinkError(f"The device disconnected{when}: {str(error) or 'its output ended'}.")

    def listen(self, timeout_s: float) -> bool:
        try:
            data = self._back.read(timeout_s)
        except (LinkLost, EndOfStream) as error:
            raise self._disconnected(error) from None
        if data:
            self.arrivals.append((len(data), self._now_ns()))
            self.heard += data
            self._stream.feed(data)
        if len(self.heard) > _MOST_BYTES:
            raise DutLinkError(f"The device sent more than {_MOST_BYTES >> 20} MiB.")
        return bool(data)

    def _listen_until(self, done: Callable[[], bool], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not done() and time.monotonic() < deadline_s:
            self.listen(_POLL_S)
        return done()

    def connect(self) -> None:
        for link in filter(None, (self._out, self._back)):
            deadline_s = time.monotonic() + self._timeout_s
            while not link.wait_for_peer(_POLL_S):
                if time.monotonic() > deadline_s:
                    raise DutLinkError(f"No device came to {link.url} in {self._timeout_s:g} s.")

    def _send(self, time_ns: int, data: bytes) -> None:
        """Reads meanwhile: a device that cannot get rid of its answers would stop reading."""
        assert self._out
        self._first_ns = time_ns if self._first_ns == LONG_AGO_NS else self._first_ns
        self._sent_ns, deadline_s = time_ns, time.monotonic() + self._timeout_s
        while data:
            try:
                sent = self._out.write(data, _POLL_S)
            except (LinkLost, EndOfStream) as error:
                raise self._disconnected(error) from None
            if data := data[sent:]:
                self.listen(0)
                deadline_s = time.monotonic() + self._timeout_s if sent else deadline_s
                if time.monotonic() > deadline_s:
                    raise DutLinkError(f"The device has taken no input for {self._timeout_s:g} s.")

    def _has_answered(self, time_ns: int) -> bool:
        """Tells whether the last answer that is due by this time has come."""
        return self._latest_ns > time_ns - time_ns % SECOND_NS - max(self._period_ns, SECOND_NS)

    def lock_step(self, pieces: Pieces, step_s: int) -> None:
        self._first_ns = first_ns = pieces[0][0]
        for _, group in groupby(
            pieces, lambda piece: (piece[0] - first_ns) // (step_s * SECOND_NS)
        ):
            step = list(group)
            self._send(step[-1][0], b"".join(data for _, data in step))
            if not self._listen_until(lambda: self._has_answered(self._sent_ns), self._timeout_s):
                raise DutLinkError(self._why_unanswered())
            if self._latest_ns > self._sent_ns + SECOND_NS:
                raise DutLinkError(self._time_base())
        self._hear_the_rest()

    def _hear_the_rest(self) -> None:
        """A device with several answers a second may not have given its last, or only a part."""
        last_ns = self._sent_ns - self._sent_ns % SECOND_NS
        self._listen_until(lambda: self._latest_ns >= last_ns, _REST_S)
        self.listen(_POLL_S)

    def _time_base(self) -> str:
        epoch_ns = self._sent_ns - self._sent_ns % SECOND_NS
        return wrong_time_base(gpstime.seconds(self._latest_ns - epoch_ns), epoch_ns)

    def _why_unanswered(self) -> str:
        answers = self._stream.answers
        if answers and answers[0].time_ns < self._first_ns - SECOND_NS:
            return self._time_base()
        return (
            f"The device is silent: after {self._timeout_s:g} s it has not answered the epoch at "
            f"{(self._sent_ns - self._first_ns) // SECOND_NS} s. In lock-step it must answer "
            "every epoch, with or without a solution."
        )

    def real_time(self, pieces: Pieces) -> None:
        self._clock_offset_ns = pieces[0][0] - time.monotonic_ns()
        for due_ns, data in pieces:
            while (wait_ns := due_ns - self._now_ns()) > 0:
                self.listen(min(wait_ns / SECOND_NS, _POLL_S))
            self._send(due_ns, data)
            self.departures_ns.append((due_ns, self._now_ns()))
        self._listen_until(lambda: self._has_answered(self._sent_ns), _LAST_ANSWERS_S)
        self._hear_the_rest()

    def follow(self, first_ns: int, last_ns: int, wait_s: float) -> None:
        """Only listens, until the device's own time has passed that of a scenario.

        The scenario is taken to start `wait_s` from now.
        """
        start_ns = time.monotonic_ns() + int(gpstime.nanoseconds(wait_s))
        self._sent_ns, self._clock_offset_ns = last_ns, first_ns - start_ns
        left_s = max(wait_s + (last_ns - first_ns) // SECOND_NS + 1, 0)
        self._listen_until(lambda: self._has_answered(last_ns), left_s + self._timeout_s)
        self._hear_the_rest()


PACES = ("real-time", "lock-step", "listen")
_STIMULUS = "stimulus.bin"
_LISTEN_POLL_S = 0.01


@dataclass(frozen=True)
class DutConnection:
    dut: str
    device: Device
    #: Where the answers come from, if not over the same link.
    answers: str | None = None
    pace: str | None = None
    #: In real time: so many seconds go first in lock-step.
    lead_in_s: int = 0


def _address(url: str, sending: bool = False) -> Address:
    try:
        return parse_address(url, sending=True) if sending else parse_source(url)
    except LinkError as error:
        raise HilError(str(error)) from None


def _is_live(source: str) -> bool:
    return _address(source).transport.is_live


def file_behind(source: str) -> str:
    """Returns the path in a source such as `file://unit.csv`, and any other source as it is."""
    try:
        return parse_address(source).path or source
    except LinkError:
        return source


def kept_names(sources: Sequence[str]) -> dict[str, str]:
    """Maps the name of each copy to the source of `--beside` that it holds."""
    return {
        f"stimulus-{number}-{'live' if _is_live(source) else Path(source).name}.bin": source
        for number, source in enumerate(sources, 1)
    }


def _copy_log(name: str, to: Path) -> None:
    source = InputFile(name)
    try:
        with to.open("wb") as stream:
            stream.writelines(source.chunks())
    except InputError as error:
        raise HilError(str(error)) from None


class Bench:
    """Plays scenarios to a device and records its answers. Closing it ends the reference device."""

    def __init__(self, connection: DutConnection, tell: Callable[[str], None]) -> None:
        self._connection, self._tell = connection, tell
        self._order = order_of(connection.dut, connection.device)
        self._reference: ReferenceDevice | None = None
        own_link = self._order or connection.dut.startswith("pty")
        self._is_log = not own_link and not _is_live(connection.dut)
        usual = "listen" if self._is_log else "lock-step" if self._order else "real-time"
        self.pace = connection.pace or usual
        if self.pace not in PACES:
            raise HilError(f"--pace {self.pace}: expected one of {', '.join(PACES)}.")
        if self.pace != "listen" if self._is_log else self.pace == "listen" and self._order:
            raise HilError(f"--pace {self.pace} does not apply to {connection.dut}.")
        if connection.lead_in_s and self.pace != "real-time":
            raise HilError("--lead-in goes with --pace real-time.")
        if connection.device.rf_start and (self.pace != "listen" or self._is_log):
            raise HilError("device.rf_start goes with --pace listen, and a device that is live.")
        if connection.answers and (self._order or self.pace == "listen"):
            raise HilError("--answers is for a device of your own that the bench drives.")

    def close(self) -> None:
        if self._reference:
            self._reference.close()

    def _open(self, stack: ExitStack, address: Address) -> Link:
        try:
            link = stack.enter_context(open_link(address))
        except LinkError as error:
            raise DutLinkError(str(error)) from None
        if address.binds or address.transport is PTY:
            self._tell(f"Waiting for the device at {link.url}")
        return link

    def _links(self, stack: ExitStack) -> tuple[Link | None, Link]:
        """Opens the link to the device, and the link from it."""
        url, answers = self._connection.dut, self._connection.answers
        if self._order:
            self._reference = self._reference or ReferenceDevice()
            url = self._reference.switch_on(self._order)
        if self.pace == "listen":
            return None, self._open(stack, _address(url))
        one_way = url.startswith(("zmq+", "udp:"))
        if one_way and not answers:
            raise HilError(f"{url} goes one way only. Say with --answers where the device answers.")
        out = self._open(stack, _address(url, sending=one_way or url.startswith("pty")))
        return out, self._open(stack, _address(answers)) if answers else out

    @contextmanager
    def _exchange(self, record: Record, folder: Path, near_ns: int) -> Iterator[Exchange | None]:
        """Yields None if no link could be opened. Keeps what was heard, and any link error."""
        device, exchange = record.device, None
        with ExitStack() as stack:
            try:
                stream = answer_stream(device, near_ns)
                exchange = Exchange(*self._links(stack), stream, device.period_s, device.timeout_s)
                exchange.connect()
            except DutLinkError as trouble:
                record.trouble = str(trouble)
            try:
                yield None if record.trouble else exchange
            except DutLinkError as trouble:
                record.trouble = str(trouble)
        (folder / ANSWERS).write_bytes(exchange.heard if exchange else b"")
        if exchange and (exchange.departures_ns or self.pace == "listen"):
            record.arrivals, record.departures_ns = exchange.arrivals, exchange.departures_ns

    def run(self, name: str, file: ScenarioFile, folder: Path, repeat: str = "") -> None:
        connection, scenario = self._connection, file.scenario
        vendor = usual_format(bool(scenario.sbas.l5)).carrier.name
        usual = "open" if self._order or self.pace == "listen" else vendor
        form = connection.device.stimulus or usual
        played = file.for_rf_simulator() if self.pace == "listen" else file
        pieces, facts = staged(played, form)
        ways: dict[str, Way] = dict(
            zip(PACES, ("real time", "lock-step", "by GPS time"), strict=True)
        )
        record = Record(
            name=name,
            description=scenario.description,
            dut=connection.dut,
            way=ways[self.pace],
            checks=scenario.checks,
            device=connection.device,
            repeat=repeat,
            **facts,
        )
        (folder / _STIMULUS).write_bytes(b"".join(data for _, data in pieces))
        if self._is_log:
            _copy_log(connection.dut, folder / ANSWERS)
        else:
            with self._exchange(record, folder, pieces[0][0]) as exchange:
                if exchange:
                    self._play(name, exchange, pieces)
            if exchange and not exchange.heard and not self._order and self.pace != "listen":
                hint = f"The stimulus was `{form}`; device.stimulus chooses another format."
                record.trouble = f"{record.trouble or SILENT} {hint}"
        record.save(folder, [_STIMULUS])

    def _play(self, name: str, exchange: Exchange, pieces: Pieces) -> None:
        first_ns, last_ns = pieces[0][0], pieces[-1][0]
        duration_s, lead_in_s = (last_ns - first_ns) // SECOND_NS + 1, self._connection.lead_in_s
        if self.pace == "listen":
            start = self._connection.device.rf_start
            when = f"at {start.isoformat()}" if start else "now"
            self._tell(f"Start {name} on the RF simulator {when}. It takes {duration_s} s.")
            exchange.follow(first_ns, last_ns, start.timestamp() - time.time() if start else 0)
            return
        if lead_in_s >= duration_s:
            raise HilError(f"--lead-in {lead_in_s}: {name} lasts only {duration_s} s.")
        paced_ns = last_ns + 1 if self.pace == "lock-step" else first_ns + lead_in_s * SECOND_NS
        if stepped := [piece for piece in pieces if piece[0] < paced_ns]:
            device = self._connection.device
            is_own = self._order and "step_s" not in device.model_fields_set
            exchange.lock_step(stepped, _OWN_STEP_S if is_own else device.step_s)
        if paced := pieces[len(stepped) :]:
            self._tell(f"{name} runs for {duration_s - lead_in_s} s in real time.")
            exchange.real_time(paced)

    def beside(
        self,
        sources: Sequence[str],
        checks: Checks,
        position: Position | None,
        duration_s: float | None,
        folder: Path,
    ) -> None:
        """Records the device beside a receiver on its antenna, given by files or by one URL.

        Without a receiver, the surveyed position is all that the device is held against.
        """
        connection = self._connection
        record = Record(
            name="beside",
            description=f"Beside {', '.join(Path(source).name for source in sources)}.",
            dut=connection.dut,
            way="beside a reference",
            checks=checks,
            device=connection.device,
            position=position,
        )
        live = [source for source in sources if _is_live(source)]
        if not sources:
            record.name, record.way, record.description = "surveyed", "at a surveyed position", ""
            if self._order or self._is_log == bool(duration_s):
                raise HilError("--position takes a log as --dut, or a URL with a --duration.")
            if duration_s:
                self._record_live(record, {"device": (record.dut, folder / ANSWERS)}, duration_s)
        elif self._order or len(live) != (not self._is_log) or bool(live) != bool(duration_s):
            raise HilError(
                "--beside takes the receiver's files with a device's log as --dut; or one URL, "
                "with the device's URL and a --duration."
            )
        names = kept_names(sources)
        for name, source in names.items():
            if source in live:
                both = {
                    "receiver": (source, folder / name),
                    "device": (record.dut, folder / ANSWERS),
                }
                self._record_live(record, both, duration_s or 0)
            else:
                _copy_log(source, folder / name)
        if self._is_log:
            _copy_log(connection.dut, folder / ANSWERS)
        record.save(folder, list(names))

    def _record_live(
        self, record: Record, sources: dict[str, tuple[str, Path]], duration_s: float
    ) -> None:
        """`sources` has the URL and the file of each one who is heard."""
        with ExitStack() as stack:
            try:
                links = [self._open(stack, _address(url)) for url, _ in sources.values()]
            except DutLinkError as trouble:
                raise HilError(str(trouble)) from None
            files = [stack.enter_context(path.open("wb")) for _, path in sources.values()]
            deadline_s = time.monotonic() + duration_s
            while time.monotonic() < deadline_s:
                for whose, link, file in zip(sources, links, files, strict=True):
                    try:
                        file.write(link.read(_LISTEN_POLL_S))
                    except (LinkLost, EndOfStream) as error:
                        record.trouble = f"The {whose} disconnected: {error}."
                        return
