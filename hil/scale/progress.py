"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_LOG_INTERVAL_S = 10.0
_LOG_BAR_WIDTH = 20

Advance = Callable[[], None]


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Bars:
    """One display serves all the maps that are under way."""

    def __init__(self) -> None:
        self._display: Progress | None = None

    @contextmanager
    def bar(self, label: str, total: int | None) -> Iterator[Advance]:
        shown = self._on_terminal if sys.stderr.isatty() else _in_log
        yield from shown(label, total)

    def _on_terminal(self, label: str, total: int | None) -> Iterator[Advance]:
        display = self._display = self._display or _display()
        task = display.add_task(label, total=total)
        display.start()
        try:
            yield lambda: display.advance(task)
        finally:
            if len(display.tasks) == 1:
                self.close()
            display.remove_task(task)

    def close(self) -> None:
        if self._display:
            self._display.stop()
        self._display = None


def _display() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        refresh_per_second=4,
        redirect_stdout=False,
    )


def _line(label: str, done: int, total: int | None) -> str:
    if not total:
        return f"{label}: {done} chunks"
    bar = "#" * (_LOG_BAR_WIDTH * done // total)
    return f"{label}: [{bar:.<{_LOG_BAR_WIDTH}}] {done}/{total} chunks"


def _in_log(label: str, total: int | None) -> Iterator[Advance]:
    done, due_s = 0, 0.0

    def advance() -> None:
        nonlocal done, due_s
        done += 1
        if done == total or time.monotonic() >= due_s:
            tell(_line(label, done, total))
            due_s = time.monotonic() + _LOG_INTERVAL_S

    yield advance
