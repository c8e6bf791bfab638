"""What a run adds up for its summary and its report, here or in a process of its own.

Adding up and drawing take far longer than an epoch, so a live run leaves them to a second process.
That process holds nothing that the run could not make again: the run keeps a copy of the totals
in a temporary file, which is renewed now and then, and the blocks that have come since.
"""

import pickle
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from threading import Condition
from typing import IO, Any, NamedTuple

import numpy as np

from hil.config.named_files import NamedFiles
from hil.config.settings import Settings
from hil.garbage import give_memory_back
from hil.output.folder import REPORT, SUMMARY, summary_text
from hil.output.statistics import Statistics
from hil.output.summary import Summary
from hil.processes import child_environment
from hil.report.collector import Collector
from hil.report.run import run_report
from monitor.checks import Check
from monitor.gnss.records import Receiver
from monitor.gnss.table import Array, Ints, differs_from_previous
from monitor.monitors.contract import check_named
from monitor.results import Results


class InputNotes(NamedTuple):
    """Holds what a summary says of the inputs, which the results alone do not tell."""

    inputs: Sequence[Any] = ()
    warnings: Sequence[str] = ()
    #: Each of these forbids a pass.
    doubts: Sequence[str] = ()
    dropped: Mapping[str, int] = {}


#: The content of each, by its name in the folder.
Files = dict[str, bytes]


class Totals:
    def __init__(
        self,
        settings: Settings,
        receivers: Sequence[Receiver],
        files: NamedFiles,
        geo: int | None,
        has_folder: bool,
    ) -> None:
        self._geo, self._has_folder = geo, has_folder
        self._statistics = Statistics(settings, receivers, files)
        is_drawn = has_folder and settings.output.report
        self._drawn = Collector(settings, receivers) if is_drawn else None

    def add(self, results: Results) -> None:
        self._statistics.add(results)
        if self._drawn:
            self._drawn.add(results)

    def lead_in(self, results: Results) -> None:
        """Takes a block from before the time that counts."""
        self._statistics.lead_in(results)

    def mark_self_referenced(self) -> None:
        self._statistics.self_referenced = True

    def sum_up(self, notes: InputNotes, more: Mapping[str, Any]) -> tuple[Summary, Files]:
        """Returns the summary, which ends with `more`, and the files that it makes."""
        summary: Any = {**self._statistics.summary(*notes, self._geo), **more}
        texts = {SUMMARY: summary_text(summary)} if self._has_folder else {}
        if self._drawn:
            texts[REPORT] = run_report(summary, self._drawn)
        return summary, {name: text.encode(errors="replace") for name, text in texts.items()}

    def interim_files(self, notes: InputNotes) -> Files:
        return self.sum_up(notes, {"unfinished": True})[1]

    def save(self, descriptor: int) -> bool:
        """Replaces the content of a file with a copy."""
        with open(descriptor, "wb", closefd=False) as file:
            file.truncate(file.seek(0))
            _TotalsPickler(file, pickle.HIGHEST_PROTOCOL).dump(self)
        return True

    def close(self) -> None:
        """There is nothing to let go of."""


def _repeated(values: Array, counts: Ints, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Array:
    return values.repeat(counts).view(dtype).reshape(shape)


class _TotalsPickler(pickle.Pickler):
    """Counts runs of equal values: a network has 150 MB of histograms and series, mostly blank."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Check):  # a declaration, which is known by its identity
            return check_named, (item.name,)
        is_plain = type(item) is np.ndarray and item.dtype.kind in "biuf" and item.itemsize <= 8
        if not (is_plain and item.size > 1000):
            return NotImplemented
        bits = item.ravel().view(f"u{item.itemsize}")
        starts = np.flatnonzero(differs_from_previous(bits))
        if 2 * starts.nbytes > item.nbytes:
            return NotImplemented
        return _repeated, (bits[starts], np.diff(starts, append=item.size), item.dtype, item.shape)


def _saved(descriptor: int) -> Any:
    with open(descriptor, "rb", closefd=False) as file:
        file.seek(0)
        return pickle.load(file)


def _pickled(*items: Any) -> bytes:
    return pickle.dumps(items, pickle.HIGHEST_PROTOCOL)


def _carry_out(totals: Totals, method: str, *arguments: Any) -> Any:
    answer = getattr(totals, method)(*arguments)
    if method == "interim_files":
        give_memory_back()
    return answer


#: A process that takes or answers nothing for this long is replaced.
PATIENCE_S = 30.0
#: Short blocks are sent together, since pickling and adding up cost much by the call.
_JOINED_BLOCKS, _JOINED_ROWS = 10, 10_000
#: The process begins after this much, so a short run does without it.
_FIRST_BYTES = 2 << 20
#: The copy is renewed after so many calls, or after this much for each receiver: two minutes.
_KEPT_CALLS, _KEPT_BYTES = 64, 1 << 19
#: The run waits once it is this far ahead, which a network in real time is after a minute.
_AHEAD_BYTES = 32 << 20


class _Process:
    """Carries out calls on the totals. It ends when the run does, however that ends."""

    def __init__(self, files: Sequence[IO[bytes]]) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only the run. An error is not shown,
            # since the run meets it again when it takes the work over.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.serve()"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[each.fileno() for each in files],
                start_new_session=True,
                env=child_environment(),
            )
        self._socket.settimeout(PATIENCE_S)
        self._answers = self._socket.makefile("rb")

    def send(self, call: bytes) -> None:
        self._socket.sendall(call)

    def ask(self, call: bytes) -> Any:
        self.send(call)
        return pickle.load(self._answers)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._answers.close()
        self._socket.close()


class TotalsApart:
    """Stands for `Totals` that a second process keeps. Only a summary waits for it.

    A process that dies or hangs is replaced. If the next fails too, a thread takes the work over.
    Summaries cover the blocks so far, and any thread may ask for one.
    """

    def __init__(self, settings: Settings, receivers: Sequence[Receiver], *more: Any) -> None:
        """Takes the arguments of `Totals`."""
        #: A function and its arguments, which give the totals as they were before the kept calls.
        self._origin: tuple[Callable[..., Totals], tuple[Any, ...]]
        self._origin = Totals, (settings, receivers, *more)
        self._blocks: list[Results] = []
        self._kept: list[bytes] = []
        self._kept_bytes, self._most_bytes = 0, max(_KEPT_BYTES * len(receivers), _FIRST_BYTES)
        #: The first takes the next copy, while the second holds the last.
        self._files: list[IO[bytes]] = []
        self._process: _Process | None = None
        #: How many of the kept calls the process has had.
        self._sent = 0
        self._here: Totals | None = None
        self._thread = ThreadPoolExecutor(1, "totals")
        self._caught_up, self._ahead_bytes = Condition(), 0
        self._failure: Exception | None = None

    def add(self, results: Results) -> None:
        read = {k: each for k, each in results.tables.items() if not hasattr(k, "FOR_SINKS_ONLY")}
        with self._caught_up:
            self._blocks.append(replace(results, tables=read))
            rows = sum(len(each.satellites) for each in self._blocks)
            if len(self._blocks) >= _JOINED_BLOCKS or rows >= _JOINED_ROWS:
                self._tell_blocks()

    def lead_in(self, results: Results) -> None:
        self._tell("lead_in", results)

    def mark_self_referenced(self) -> None:
        self._tell("mark_self_referenced")

    def sum_up(self, notes: InputNotes, more: Mapping[str, Any]) -> tuple[Summary, Files]:
        """This is the end of the run, for which no process is started."""
        summary, files = self._ask(("sum_up", notes, more), is_last=True)
        return summary, files

    def interim_files(self, notes: InputNotes) -> Files:
        return dict(self._ask(("interim_files", notes), is_last=False))

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._end_process()
        while self._files:
            self._files.pop().close()

    def _tell_blocks(self) -> None:
        with self._caught_up:
            blocks, self._blocks = self._blocks, []
            if blocks:
                self._tell("add", Results.join(blocks))

    def _tell(self, method: str, *arguments: Any) -> None:
        if self._failure:
            raise self._failure
        with self._caught_up:
            self._tell_blocks()
            call = _pickled(method, *arguments)
            self._ahead_bytes += len(call)
            self._thread.submit(self._pass_on, call)
            self._caught_up.wait_for(lambda: self._ahead_bytes < _AHEAD_BYTES)

    def _ask(self, question: tuple[Any, ...], is_last: bool) -> Any:
        self._tell_blocks()
        answer = self._thread.submit(self._answer, question, is_last).result()
        if self._failure:
            raise self._failure
        return answer

    # All that follows runs in the thread.

    def _pass_on(self, call: bytes) -> None:
        try:
            self._kept.append(call)
            self._kept_bytes += len(call)
            is_due = self._kept_bytes >= self._most_bytes or len(self._kept) >= _KEPT_CALLS
            if is_due or self._here or self._process or self._kept_bytes >= _FIRST_BYTES:
                self._use_process(self._renew_copy if is_due else lambda _: None)
        except Exception as error:  # The totals lack a block, so no summary may be made of them.
            self._failure = self._failure or error
        finally:
            with self._caught_up:
                self._ahead_bytes -= len(call)
                self._caught_up.notify_all()

    def _renew_copy(self, process: _Process) -> None:
        process.ask(_pickled("save", descriptor := self._files[0].fileno()))
        self._files.reverse()
        self._origin = _saved, (descriptor,)
        self._kept, self._kept_bytes, self._sent = [], 0, 0

    def _answer(self, question: tuple[Any, ...], is_last: bool) -> Any:
        if is_last and not self._process:
            self._take_over()
        answer = self._use_process(lambda process: process.ask(_pickled(*question)))
        return _carry_out(self._here, *question) if self._here else answer

    def _use_process(self, use: Callable[[_Process], Any]) -> Any:
        """Brings the process up to date and uses it, or else brings the totals here up to date."""
        for _ in range(0 if self._here else 2):
            try:
                if not self._process:
                    self._files = self._files or [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115
                    self._process, self._sent = _Process(self._files), 0
                    self._process.send(_pickled(*self._origin))
                for call in self._kept[self._sent :]:
                    self._process.send(call)
                self._sent = len(self._kept)
                return use(self._process)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._end_process()
        return self._take_over()

    def _take_over(self) -> None:
        function, arguments = self._origin
        here, kept = self._here or function(*arguments), self._kept
        self._here, self._kept = here, []
        try:
            for call in kept:
                _carry_out(here, *pickle.loads(call))
        except Exception as error:
            self._failure = error
            raise

    def _end_process(self) -> None:
        if self._process:
            self._process.close()
        self._process = None


def serve() -> None:
    """Is the second process. Its standard input is a socket, on which it also answers."""
    with socket.socket(fileno=0) as link, link.makefile("rb") as calls, suppress(EOFError):
        function, arguments = pickle.load(calls)
        totals = function(*arguments)
        while True:
            if (answer := _carry_out(totals, *pickle.load(calls))) is not None:
                link.sendall(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
