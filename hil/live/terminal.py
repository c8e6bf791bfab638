"""The live view, drawn on a terminal or written as plain lines."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Full, Queue
from threading import Thread

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hil.live.status import Fields
from hil.output.columns import event_fields
from hil.output.wording import event_title
from monitor.gnss import gpstime
from monitor.results import Results

_QUEUED_WRITES = 1000


def metres(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def event_line(event: Fields) -> str:
    time_ns = int(gpstime.from_week_tow(event["gps_week"], event["tow_s"]))
    when = gpstime.describe(time_ns) if time_ns else "-"
    station = event["station"] if not event["detail"].startswith(f"{event['station']}:") else None
    subject = " ".join(filter(None, [station, event["sat"]]))
    head = f"{when} {event_title(event['kind'])}" + (f" ({subject})" if subject else "")
    return ": ".join(filter(None, [head, event["detail"]]))


def station_line(station: Fields) -> str:
    epoch, waiting = station["epoch"], station["waiting_for"]
    cause = f"; {waiting[0]}" if waiting else ""
    if epoch is None:
        return f"{station['station']}: no levels; waiting for {waiting[0]}"
    return (
        f"{epoch['gps_time']} {station['station']}: service {epoch['service']}, "
        f"HPL {metres(epoch['hpl_m'])} m, VPL {metres(epoch['vpl_m'])} m, "
        f"{epoch['n_used']} of {epoch.satellite_count} satellites{cause}"
    )


class _LineWriter:
    """Writes in its own thread, so that a reader that stops reading cannot stop the monitor."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: Queue[str | None] = Queue(_QUEUED_WRITES)
        self._skipped = 0
        self._thread = Thread(target=self._write, daemon=True)
        self._thread.start()

    def put(self, lines: Sequence[str]) -> None:
        if not lines:
            return
        skipped = f"({self._skipped} lines were skipped)\n" if self._skipped else ""
        try:
            self._lines.put_nowait(skipped + "\n".join([*lines, ""]))
            self._skipped = 0
        except Full:
            self._skipped += len(lines)

    def _write(self) -> None:
        while (text := self._lines.get()) is not None:
            rest = text.encode(errors="backslashreplace")
            with suppress(OSError):
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]

    def close(self) -> None:
        with suppress(Full):
            self._lines.put(None, timeout=1)
        self._thread.join(timeout=1)


class PlainLines:
    def __init__(self, stations: Sequence[str]) -> None:
        self._stations = stations
        self._levels, self._events = _LineWriter(1), _LineWriter(2)
        self._shown: dict[str, str | None] = {}

    def add(self, results: Results) -> None:
        self._events.put([event_line(event_fields(e, self._stations)) for e in results.events])

    def show(self, status: Fields) -> None:
        lines = []
        for station in status["stations"]:
            moment = station["epoch"] and station["epoch"]["gps_time"]
            if self._shown.get(station["station"], "") != moment:
                self._shown[station["station"]] = moment
                lines.append(station_line(station))
        self._levels.put(lines)

    def close(self) -> None:
        self._levels.close()
        self._events.close()


_SERVICE_STYLES = {"none": "bold red", "NPA": "bold yellow"}
_LISTED = 6
_WAITS = 3
_LEAST_EVENT_LINES = 3
#: From this width on, satellites stand in two columns with room for their reasons.
_TWO_COLUMNS = 80


def _table(*headings: str, left: tuple[str, ...] = ()) -> Table:
    table = Table(box=None, header_style="bold", pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="left" if heading in left else "right", no_wrap=True)
    return table


def _add(table: Table, cells: Iterable[object], style: str = "") -> None:
    """Adds a row as `Text`, so that a name is never read as markup."""
    table.add_row(*(Text("-" if cell is None else str(cell)) for cell in cells), style=style)


def _worst_first(rows: list[Fields], is_sound: list[bool]) -> list[Fields]:
    if len(rows) <= _LISTED:
        return rows
    ranked = sorted(zip(is_sound, rows, strict=True), key=lambda pair: pair[0])
    return [row for _, row in ranked[:_LISTED]]


def _more(rows: list[Fields]) -> str | None:
    return f"and {len(rows) - _LISTED} more" if len(rows) > _LISTED else None


def _sources(sources: list[Fields]) -> Table:
    left = ("source", "state", "format")
    table = _table(*left, "kB", "epochs", "SBAS", "ephem.", "bad", "dropped", left=left)
    table.caption = _more(sources)
    for each in _worst_first(sources, [each["state"] == "up" for each in sources]):
        counts = [
            each[key] for key in ("epochs", "sbas_frames", "ephemerides", "checksum_failures")
        ]
        cells = [
            each["name"],
            each["state"],
            "+".join(each["formats"]) or None,
            each["bytes"] // 1000,
        ]
        style = "" if each["state"] == "up" else "red"
        _add(table, [*cells, *counts, sum(each["dropped"].values())], style)
    return table


def _levels(stations: list[Fields]) -> Table:
    left = ("station", "service", "GPS time")
    table = _table(*left[:2], "HPL m", "VPL m", "up err m", "used", "GEO", left[2], left=left)
    table.caption = _more(stations)
    served = [bool(each["epoch"]) and each["epoch"]["service"] != "none" for each in stations]
    for station in _worst_first(stations, served):
        if not (epoch := station["epoch"]):
            _add(table, [station["station"], "no data", *[None] * 6], "bold red")
            continue
        service = f"{epoch['service']} (test)" if epoch["test_mode"] else epoch["service"]
        lengths = [metres(epoch[key]) for key in ("hpl_m", "vpl_m", "up_m")]
        cells = [station["station"], service, *lengths, epoch["n_used"], epoch["geo"]]
        _add(
            table, [*cells, epoch["gps_time"]], _SERVICE_STYLES.get(epoch["service"], "bold green")
        )
    return table


def _satellites(sats: list[Fields], width: int) -> Table:
    count = 2 if width >= _TWO_COLUMNS else 1
    rows = -(-len(sats) // count)
    columns = []
    for first in range(0, len(sats), rows):
        table = _table(
            "sat", "el°", "C/N0", "UDREI", "σ m, or why not used", left=("σ m, or why not used",)
        )
        for sat in sats[first : first + rows]:
            elevation = None if sat["elevation_deg"] is None else round(sat["elevation_deg"])
            use = metres(sat["sigma_total_m"]) if sat["used"] else sat["reason"]
            cn0 = None if sat["cn0_dbhz"] is None else round(sat["cn0_dbhz"])
            cells = [sat["sat"], elevation, cn0, sat["udrei"], use]
            _add(table, cells, "green" if sat["used"] else "")
        columns.append(table)
    grid = Table.grid(padding=(0, 2))
    grid.add_row(*columns)
    return grid


def _line(text: str, style: str = "") -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")


def _position_lines(station: Fields) -> Iterator[str]:
    """Yields our position with its DOPs, and what the receiver says itself."""
    epoch, own = station["epoch"], station.get("receiver") or {}
    source, prefix = ("SBAS", "") if epoch["mode"] else ("Stand-alone", "standalone_")
    if epoch["hdop"] is not None:
        dops = "HDOP {hdop:.1f}, VDOP {vdop:.1f}, PDOP {pdop:.1f}".format_map(epoch)
        yield f"{source + ':':13}" + "; ".join([*_place(epoch, prefix), dops])
    if own:
        levels = f"HPL {metres(own.get('hpl_m'))} m, VPL {metres(own.get('vpl_m'))} m"
        yield "Receiver:    " + "; ".join(
            [*_place(own), *([levels] if "level_kind" in own else [])]
        )


def _place(fields: Fields, prefix: str = "") -> list[str]:
    values: list = [fields.get(prefix + name) for name in ("lat_deg", "lon_deg", "height_m")]
    return [] if None in values else ["{:.7f}, {:.7f}, {:.2f} m".format(*values)]


def _parts(status: Fields, out: Path, width: int) -> Iterator[RenderableType]:
    yield _line(f"Ctrl-C ends the run. Results and recording: {out}", "dim")
    yield _levels(status["stations"])
    shown = next((each for each in status["stations"] if each["epoch"]), status["stations"][0])
    stale = [] if shown["epoch"] or shown["age_s"] is None else shown["waiting_for"]
    for cause in (stale or status["lacks"] or shown["waiting_for"])[:_WAITS]:
        yield Text(f"Waiting: {cause}", "yellow")
    yield from map(_line, _position_lines(shown) if shown["epoch"] else ())
    yield _sources(status["sources"])
    for geo, counts in status["messages_by_geo_and_type"].items():
        yield _line(f"GEO {geo}: {sum(counts.values())} messages, of types {' '.join(counts)}")
    if shown["epoch"] and shown["epoch"]["satellites"]:
        if len(status["stations"]) > 1:
            yield _line(f"Seen from {shown['station']}:")
        yield _satellites(shown["epoch"]["satellites"], width)


def draw(status: Fields, out: Path, console: Console) -> RenderableType:
    """Draws the status, and fills the lines that are left with the newest events."""
    top = Group(*_parts(status, out, console.width))
    room = max(console.height - 1 - len(console.render_lines(top)), _LEAST_EVENT_LINES)
    lines: list[Text] = []
    for event in reversed(status["events"]):
        wrapped = Text(event_line(event), "cyan").wrap(console, console.width)
        if len(lines) + len(wrapped) > room:
            break
        lines[:0] = wrapped
    return Group(top, *lines)


class TerminalView:
    def __init__(self, out: Path) -> None:
        self._out = out
        self._status: Fields | None = None
        self._console = Console()
        self._live = Live(console=self._console, refresh_per_second=2, get_renderable=self._draw)
        self._live.start()

    def _draw(self) -> RenderableType:
        return draw(self._status, self._out, self._console) if self._status else ""

    def add(self, results: Results) -> None:
        """Ignores results, since all that the view shows is in the status."""

    def show(self, status: Fields) -> None:
        self._status = status

    def close(self) -> None:
        with suppress(OSError):  # the window may be gone
            self._live.stop()
