"""The live view where there is no terminal: levels on standard output, events on standard error."""

import os
from collections.abc import Sequence
from contextlib import suppress
from queue import Full, Queue
from threading import Thread

from hil.live.status import Fields
from hil.output.columns import event_fields
from monitor.results import Results

_QUEUED_LINES = 1000


def metres(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def event_line(event: Fields) -> str:
    when = f"{event['gps_week']} {event['tow_s']:.0f}" if event["gps_week"] else "-"
    station = event["station"] if not event["detail"].startswith(f"{event['station']}:") else None
    subject = " ".join(filter(None, [station, event["sat"]]))
    return f"{when} {event['kind']} {subject + ': ' if subject else ''}{event['detail']}"


def station_line(station: Fields) -> str:
    epoch, waiting = station["epoch"], station["waiting_for"]
    cause = f"; {waiting[0]}" if waiting else ""
    if epoch is None:
        return f"{station['station']}: no levels; waiting for {waiting[0]}"
    return (
        f"{epoch['gps_time']} {station['station']}: service {epoch['service']}, "
        f"HPL {metres(epoch['hpl_m'])} m, VPL {metres(epoch['vpl_m'])} m, "
        f"{epoch['n_used']} of {len(epoch['satellites'])} satellites{cause}"
    )


class _Outlet:
    """Writes in its own thread, so that a reader that stops reading cannot stop the monitor."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: Queue[str | None] = Queue(_QUEUED_LINES)
        self._skipped = 0
        self._thread = Thread(target=self._write, daemon=True)
        self._thread.start()

    def put(self, line: str) -> None:
        skipped = f"({self._skipped} lines were skipped)\n" * bool(self._skipped)
        try:
            self._lines.put_nowait(f"{skipped}{line}\n")
            self._skipped = 0
        except Full:
            self._skipped += 1

    def _write(self) -> None:
        while (text := self._lines.get()) is not None:
            with suppress(OSError):
                os.write(self._descriptor, text.encode(errors="backslashreplace"))

    def close(self) -> None:
        with suppress(Full):
            self._lines.put(None, timeout=1)
        self._thread.join(timeout=1)


class PlainLines:
    def __init__(self, stations: Sequence[str]) -> None:
        self._stations = stations
        self._levels, self._events = _Outlet(1), _Outlet(2)
        self._shown: dict[str, str | None] = {}

    def add(self, results: Results) -> None:
        for event in results.events:
            self._events.put(event_line(event_fields(event, self._stations)))

    def show(self, status: Fields) -> None:
        for station in status["stations"]:
            moment = station["epoch"] and station["epoch"]["gps_time"]
            if self._shown.get(station["station"], "") != moment:
                self._shown[station["station"]] = moment
                self._levels.put(station_line(station))

    def close(self) -> None:
        self._levels.close()
        self._events.close()
