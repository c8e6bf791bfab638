"""What a run adds up for its summary and its report, here or in a process of its own.

Adding up and drawing take far longer than an epoch, so a live run leaves them to a second process.
That process holds nothing that the run could not make again: the run keeps a copy of the totals,
which it renews now and then, and the blocks that have come since.
"""

import io
import pickle
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from threading import Condition
from typing import Any, NamedTuple

import numpy as np

from hil.config.named_files import NamedFiles
from hil.config.settings import Settings
from hil.output.folder import REPORT, SUMMARY, summary_text
from hil.output.statistics import Statistics
from hil.output.summary import Summary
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

    def sum_up(self, notes: InputNotes, more: Mapping[str, Any]) -> tuple[Summary, dict[str, str]]:
        """Returns the summary, which ends with `more`, and the text of each file of the folder."""
        summary: Any = {**self._statistics.summary(*notes, self._geo), **more}
        texts = {SUMMARY: summary_text(summary)} if self._has_folder else {}
        if self._drawn:
            texts[REPORT] = run_report(summary, self._drawn)
        return summary, texts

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


def _copy_of(totals: Totals) -> bytes:
    _TotalsPickler(stream := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(totals)
    return stream.getvalue()


def _carry_out(totals: Totals, method: str, arguments: tuple[Any, ...]) -> Any:
    return _copy_of(totals) if method == "copy" else getattr(totals, method)(*arguments)


def _call(method: str, *arguments: Any) -> bytes:
    return pickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL)


_COPY = _call("copy")
#: A process that takes or answers nothing for this long is replaced.
PATIENCE_S = 30.0
#: The process begins after this much, so a short run does without it.
_FIRST_BYTES = 2 << 20
#: The copy is renewed after this much, or after so many blocks.
_KEPT_BYTES, _KEPT_BLOCKS = 32 << 20, 256
#: The run waits once it is this far ahead, which a network in real time is after two minutes.
_AHEAD_BYTES = 64 << 20


class _Process:
    """Carries out calls on a copy of the totals. It ends when the run does, however that ends."""

    def __init__(self, copy: bytes) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only the run. An error is not shown,
            # since the run meets it again when it takes the work over.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.serve()"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._socket.settimeout(PATIENCE_S)
        self._answers, self._copy = self._socket.makefile("rb"), copy
        #: How many of the kept calls it has had.
        self.calls = 0

    def send(self, call: bytes) -> None:
        if self._copy:
            self._socket.sendall(self._copy)
            self._copy = b""
        self._socket.sendall(call)

    def ask(self, call: bytes) -> Any:
        self.send(call)
        return pickle.load(self._answers)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._answers.close()
        self._socket.close()


class TotalsApart:
    """Stands for `Totals` that a second process keeps. Only `sum_up` waits for it.

    A process that dies or hangs is replaced. If the next fails too, a thread takes the work over.
    """

    def __init__(self, totals: Totals) -> None:
        self._copy, self._kept, self._kept_bytes = _copy_of(totals), list[bytes](), 0
        self._process: _Process | None = None
        self._here: Totals | None = None
        self._thread = ThreadPoolExecutor(1, "totals")
        self._caught_up, self._ahead_bytes = Condition(), 0
        self._failed: Future[None] | None = None

    def add(self, results: Results) -> None:
        read = {k: each for k, each in results.tables.items() if not hasattr(k, "FOR_SINKS_ONLY")}
        self._tell(_call("add", replace(results, tables=read)))

    def lead_in(self, results: Results) -> None:
        self._tell(_call("lead_in", results))

    def mark_self_referenced(self) -> None:
        self._tell(_call("mark_self_referenced"))

    def sum_up(self, notes: InputNotes, more: Mapping[str, Any]) -> tuple[Summary, dict[str, str]]:
        """Covers the blocks so far. Any thread may call it."""
        call, is_last = _call("sum_up", notes, more), not more.get("unfinished")
        answer: tuple[Summary, dict[str, str]]
        answer = self._thread.submit(self._answer, call, is_last).result()
        self._raise_failure()
        return answer

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._end_process()

    def _raise_failure(self) -> None:
        if self._failed:
            self._failed.result()

    def _tell(self, call: bytes) -> None:
        self._raise_failure()
        with self._caught_up:
            self._caught_up.wait_for(lambda: self._ahead_bytes < _AHEAD_BYTES)
            self._ahead_bytes += len(call)
        self._thread.submit(self._pass_on, call).add_done_callback(self._note)

    def _note(self, job: Future[None]) -> None:
        if not job.cancelled() and job.exception():
            self._failed = self._failed or job

    def _pass_on(self, call: bytes) -> None:
        try:
            self._kept.append(call)
            self._kept_bytes += len(call)
            if self._here is None and (
                self._kept_bytes >= _KEPT_BYTES or len(self._kept) >= _KEPT_BLOCKS
            ):
                self._renew_copy()
            elif self._here or self._process or self._kept_bytes >= _FIRST_BYTES:
                self._answer(None)
        finally:
            with self._caught_up:
                self._ahead_bytes -= len(call)
                self._caught_up.notify()

    def _renew_copy(self) -> None:
        copy = self._answer(_COPY)
        if self._process:
            self._copy, self._kept, self._kept_bytes, self._process.calls = copy, [], 0, 0

    def _answer(self, question: bytes | None, is_last: bool = False) -> Any:
        """Has the kept calls carried out, and then the question."""
        needs_no_process = self._here or (is_last and not self._process)
        for _ in range(0 if needs_no_process else 2):
            try:
                process = self._process = self._process or _Process(self._copy)
                for call in self._kept[process.calls :]:
                    process.send(call)
                process.calls = len(self._kept)
                return question and process.ask(question)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._end_process()
        here = self._here = self._here or pickle.loads(self._copy)
        kept, self._kept = self._kept, []
        for call in kept:
            _carry_out(here, *pickle.loads(call))
        return question and question != _COPY and _carry_out(here, *pickle.loads(question))

    def _end_process(self) -> None:
        if self._process:
            self._process.close()
        self._process = None


def serve() -> None:
    """Is the second process. Its standard input is a socket, on which it also answers."""
    with socket.socket(fileno=0) as link, link.makefile("rb") as calls, suppress(EOFError):
        totals = pickle.load(calls)
        while True:
            if (answer := _carry_out(totals, *pickle.load(calls))) is not None:
                link.sendall(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
