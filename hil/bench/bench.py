"""The three ways to connect a device. Each fills a folder, from which the verdict is made."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from drivers.decoder import InputError
from drivers.files import InputFile
from drivers.transports.address import Address, parse_address
from drivers.transports.link import EndOfStream, Link, LinkError, LinkLost
from drivers.transports.opening import open_link
from hil.bench.declared import Checks, Device
from hil.bench.device.process import ReferenceDevice, order_of
from hil.bench.exchange import Exchange, Pieces, Trouble
from hil.bench.judge import SILENT, answer_stream
from hil.bench.record import ANSWERS, Record, Way
from hil.bench.suite import staged
from hil.errors import HilError
from hil.simulator.scenario import ScenarioFile
from monitor.gpstime import SECOND_NS
from monitor.receivers import Position

PACES = ("real-time", "lock-step", "listen")
_STIMULUS = "stimulus.bin"
_POLL_S = 0.01


@dataclass(frozen=True)
class Hookup:
    dut: str
    device: Device
    #: Where the answers come from, if not over the same link.
    answers: str | None = None
    pace: str | None = None
    #: In real time: so many seconds go first in lock-step.
    lead_in_s: int = 0


def _address(url: str, sending: bool = False) -> Address:
    try:
        return parse_address(url, sending=sending)
    except LinkError as error:
        raise HilError(str(error)) from None


def _is_live(source: str) -> bool:
    return _address(source).kind not in ("file", "stdio")


def kept_names(sources: Sequence[str]) -> dict[str, str]:
    """The sources of `--beside`, by the names of their copies."""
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
    """Close it, to end the reference device."""

    def __init__(self, hookup: Hookup, tell: Callable[[str], None]) -> None:
        self._hookup, self._tell = hookup, tell
        self._order = order_of(hookup.dut, hookup.device)
        self._reference: ReferenceDevice | None = None
        own_link = self._order or hookup.dut.startswith("pty")
        self._is_log = not own_link and _address(hookup.dut).kind in ("file", "stdio")
        usual = "listen" if self._is_log else "lock-step" if self._order else "real-time"
        self.pace = hookup.pace or usual
        if self.pace not in PACES:
            raise HilError(f"--pace {self.pace}: expected one of {', '.join(PACES)}.")
        if self.pace != "listen" if self._is_log else self.pace == "listen" and self._order:
            raise HilError(f"--pace {self.pace} does not apply to {hookup.dut}.")
        if hookup.lead_in_s and self.pace != "real-time":
            raise HilError("--lead-in goes with --pace real-time.")
        if hookup.answers and (self._order or self.pace == "listen"):
            raise HilError("--answers is for a device of your own that the bench drives.")

    def close(self) -> None:
        if self._reference:
            self._reference.close()

    def _open(self, stack: ExitStack, address: Address) -> Link:
        try:
            link = stack.enter_context(open_link(address))
        except LinkError as error:
            raise Trouble(str(error)) from None
        if address.binds or address.kind == "pty":
            self._tell(f"Waiting for the device at {link.url}")
        return link

    def _links(self, stack: ExitStack) -> tuple[Link | None, Link]:
        """To the device, and from it."""
        url, answers = self._hookup.dut, self._hookup.answers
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
        """None if no link could be opened. Keeps what was heard, and any trouble."""
        device, exchange = record.device, None
        with ExitStack() as stack:
            try:
                stream = answer_stream(device, near_ns)
                exchange = Exchange(*self._links(stack), stream, device.period_s, device.timeout_s)
                exchange.connect()
            except Trouble as trouble:
                record.trouble = str(trouble)
            try:
                yield None if record.trouble else exchange
            except Trouble as trouble:
                record.trouble = str(trouble)
        (folder / ANSWERS).write_bytes(exchange.heard if exchange else b"")
        if exchange and exchange.departures_ns:
            record.arrivals, record.departures_ns = exchange.arrivals, exchange.departures_ns

    def run(self, name: str, file: ScenarioFile, folder: Path) -> None:
        hookup, scenario = self._hookup, file.scenario
        vendor = "sbf" if scenario.sbas.l5 else "ubx"
        usual = "open" if self._order or self.pace == "listen" else vendor
        form = hookup.device.stimulus or usual
        pieces, facts = staged(file, form)
        ways: dict[str, Way] = dict(
            zip(PACES, ("real time", "lock-step", "by GPS time"), strict=True)
        )
        record = Record(
            name=name,
            description=scenario.description,
            dut=hookup.dut,
            way=ways[self.pace],
            checks=scenario.checks,
            device=hookup.device,
            **facts,
        )
        (folder / _STIMULUS).write_bytes(b"".join(data for _, data in pieces))
        if self._is_log:
            _copy_log(hookup.dut, folder / ANSWERS)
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
        duration_s, lead_in_s = (last_ns - first_ns) // SECOND_NS + 1, self._hookup.lead_in_s
        if self.pace == "listen":
            self._tell(f"Start {name} on the RF simulator now. It takes {duration_s} s.")
            exchange.follow(last_ns, duration_s)
            return
        if lead_in_s >= duration_s:
            raise HilError(f"--lead-in {lead_in_s}: {name} lasts only {duration_s} s.")
        paced_ns = last_ns + 1 if self.pace == "lock-step" else first_ns + lead_in_s * SECOND_NS
        if stepped := [piece for piece in pieces if piece[0] < paced_ns]:
            exchange.lock_step(stepped, self._hookup.device.step_s)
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
        """`sources` are the files of a receiver on the same antenna, or its one URL."""
        hookup = self._hookup
        record = Record(
            name="beside",
            description=f"Beside {', '.join(Path(source).name for source in sources)}.",
            dut=hookup.dut,
            way="beside a reference",
            checks=checks,
            device=hookup.device,
            position=position,
        )
        live = [source for source in sources if _is_live(source)]
        if self._order or len(live) != (not self._is_log) or bool(live) != bool(duration_s):
            raise HilError(
                "--beside takes the receiver's files with a device's log as --dut; or one URL, "
                "with the device's URL and a --duration."
            )
        names = kept_names(sources)
        for name, source in names.items():
            if source in live:
                self._record_both(record, source, duration_s or 0, folder / name)
            else:
                _copy_log(source, folder / name)
        if self._is_log:
            _copy_log(hookup.dut, folder / ANSWERS)
        record.save(folder, list(names))

    def _record_both(self, record: Record, source: str, duration_s: float, path: Path) -> None:
        with ExitStack() as stack:
            try:
                links = [self._open(stack, _address(url)) for url in (source, record.dut)]
            except Trouble as trouble:
                raise HilError(str(trouble)) from None
            files = [stack.enter_context(each.open("wb")) for each in (path, path.parent / ANSWERS)]
            deadline_s = time.monotonic() + duration_s
            while time.monotonic() < deadline_s:
                for whose, link, file in zip(("receiver", "device"), links, files, strict=True):
                    try:
                        file.write(link.read(_POLL_S))
                    except (LinkLost, EndOfStream) as error:
                        record.trouble = f"The {whose} disconnected: {error}."
                        return
