"""A run's folder: the tables and events as they come, the summary and the report at the end."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from io import FileIO
from itertools import chain
from pathlib import Path

from drivers import recording
from hil.config.settings import OutputSettings
from hil.output import csv_text
from hil.output.columns import (
    epoch_columns,
    event_fields,
    own_files,
    satellite_columns,
    with_satellites,
)
from hil.output.monitors import MonitorSummary, particular
from hil.overwriting import Outputs, begins, head, writing
from monitor.gnss.gpstime import SECOND_NS, TAG_SLACK_NS
from monitor.monitors.contract import monitors
from monitor.results import OutputColumn, Results

EPOCHS = "epochs.csv"
SATELLITES = "satellites.csv"
EVENTS = "events.jsonl"
SUMMARY = "summary.json"
REPORT = "report.html"
#: The monitors' files that have no header, and the table that answers for each.
_BESIDE = {name: each.tables[0].FILE for each in monitors() for name in each.other_files}
RESULT_FILES = (EPOCHS, SATELLITES, *own_files(), *_BESIDE, EVENTS, SUMMARY, REPORT)
#: Where a long run's earlier tables go, with a number before the suffix.
PARTS = "results"
_PART_FILE = re.compile("|".join(name.replace(".", r"\.\d{6,}\.") for name in RESULT_FILES))


#: Names for `Outputs.claim_folder`: the number of a part, and all the results of a run.
PART_NUMBER = "[0-9]" * 6 + "*"
RESULT_NAMES = (
    *RESULT_FILES,
    *(f"{PARTS}/{name.replace('.', f'.{PART_NUMBER}.')}" for name in RESULT_FILES),
)
#: The file that makes a folder a live run's.
MARK = "run.json"

_OUR_SUMMARY = re.compile(rb'\{\s*"format_version": \d+,\s*"program": "sbas-hil [^"]*",\s*"(\w+)"')
_FIRST_BYTES = {
    EPOCHS: b"station,gps_week,tow_s,",
    SATELLITES: b"station,gps_week,tow_s,",
    **{name: csv_text.header([*kind().output([])][:3])[:-1] for name, kind in own_files().items()},
    EVENTS: b'{"gps_week": ',
}


def written_by(folder: Path) -> str:
    """The command whose results a folder holds: `run`, `study` or `replay`; or else nothing."""
    journals = (folder / recording.FOLDER).glob("journal.*.jsonl")
    if begins(folder / MARK, b'{"format":"sbas-hil-run"') or any(
        recording.FORMAT.encode() in head(each) for each in journals
    ):
        return "run"
    if found := _OUR_SUMMARY.match(head(folder / SUMMARY)):
        return "study" if found[1] == b"study" else "replay"
    return "replay" if begins(folder / EPOCHS, _FIRST_BYTES[EPOCHS]) else ""


def is_result(path: Path) -> bool:
    """Whether the content is what we write under this name, which may be that of a part."""
    name = re.sub(r"\.\d{6,}\.", ".", path.name)
    if name in _BESIDE:
        table = Path(_BESIDE[name])
        return is_result(
            path.with_name(path.stem.replace(Path(name).stem, table.stem) + table.suffix)
        )
    if name == SUMMARY:
        return bool(_OUR_SUMMARY.match(head(path)))
    if name == REPORT:
        return is_page(path) and not is_page(path, TEST_TITLE)
    return name in _FIRST_BYTES and begins(path, _FIRST_BYTES[name])


#: How the title of the report of `hil test` begins.
TEST_TITLE = "Avionics test"


def is_page(path: Path, title: str = "") -> bool:
    """Whether the file is one of our reports, with a title that begins so."""
    signs = "Content-Security-Policy", f"<title>{title}", "sbas-hil "
    return all(sign.encode() in head(path) for sign in signs)


def claim_results(outputs: Outputs, out: Path | None) -> None:
    """Claims the folder of a replay, if there is one."""
    if out:
        outputs.claim_folder(
            out, RESULT_NAMES, lambda path: written_by(out) == "replay" and is_result(path)
        )


def result_files(path: Path) -> list[Path]:
    parts = (each for each in (path / PARTS).glob("*") if _PART_FILE.fullmatch(each.name))
    return [*sorted(parts), *(path / name for name in RESULT_FILES if (path / name).exists())]


def thinned(results: Results, settings: OutputSettings) -> Results:
    """Keeps the rows of satellites that the settings ask for."""
    if not settings.satellites:
        return with_satellites(results, slice(0))
    if interval_ns := settings.satellites_interval_s * SECOND_NS:
        late_ns = (results.satellites.time_ns + TAG_SLACK_NS) % interval_ns
        return with_satellites(results, late_ns < 2 * TAG_SLACK_NS)
    return results


def summary_text(summary: Mapping[str, object]) -> str:
    return json.dumps(summary, indent=1, allow_nan=False) + "\n"


def _write_all_or_nothing(file: FileIO, pieces: Iterable[bytes]) -> None:
    start = file.tell()
    try:
        for piece in pieces:
            while piece:
                piece = piece[file.write(piece) :]
    except OSError:
        with suppress(OSError):
            file.truncate(file.seek(start))
        raise


class RunFolder:
    """Writes into a folder that the command has claimed and cleared through `Outputs`.

    A block is written whole or not at all, so that a full disk leaves whole lines.
    """

    def __init__(self, path: Path, stations: Sequence[str], settings: OutputSettings) -> None:
        self.path = path
        self._stations = stations
        self._settings = settings
        self._files: dict[str, FileIO] = {}
        #: How often the tables were rotated, and how many blocks of epochs were written whole.
        self.parts = self.blocks_written = 0
        #: Whether the present tables hold any.
        self.has_epochs = False
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
        self._begin_tables()

    def _begin_tables(self) -> None:
        self._add_rows(EPOCHS, epoch_columns(Results(), self._stations))
        self._append(EVENTS, [])
        if self._settings.satellites:
            self._add_rows(SATELLITES, satellite_columns(Results(), self._stations))

    @property
    def largest_bytes(self) -> int:
        return max((file.tell() for file in self._files.values()), default=0)

    def rotate(self) -> None:
        """Put the tables and events so far away as a part, and begin them anew."""
        self.parts, self.has_epochs = self.parts + 1, False
        with writing(self.path / PARTS):
            (self.path / PARTS).mkdir(exist_ok=True)
            for name in list(self._files):
                part = self.path / PARTS / name.replace(".", f".{self.parts:06d}.")
                with suppress(FileNotFoundError):  # the user took it away
                    (self.path / name).rename(part)
                self._files.pop(name).close()
        self._begin_tables()

    def add(self, results: Results) -> None:
        lines = (json.dumps(event_fields(each, self._stations)) + "\n" for each in results.events)
        self._append(EVENTS, ["".join(lines).encode()])
        if len(results.epochs):
            self._add_rows(EPOCHS, epoch_columns(results, self._stations))
            self.has_epochs = True
        if len((kept := thinned(results, self._settings)).satellites):
            self._add_rows(SATELLITES, satellite_columns(kept, self._stations))
        for monitor, part in particular(MonitorSummary):
            for name, content in part.files(monitor, results, self._stations):
                if isinstance(content, bytes):
                    self._append(name, [content])
                else:
                    self._add_rows(name, content)
        self.blocks_written += len(results.epochs) > 0

    def _add_rows(self, name: str, columns: Sequence[OutputColumn]) -> None:
        header = [csv_text.header(columns)] if self._is_empty(name) else []
        rows = csv_text.rows(columns) if len(columns[0].values) else ()
        self._append(name, chain(header, rows))

    def _append(self, name: str, pieces: Iterable[bytes]) -> None:
        with writing(self.path / name):
            if name not in self._files:
                self._files[name] = FileIO(self.path / name, "w")
            _write_all_or_nothing(self._files[name], pieces)

    def _is_empty(self, name: str) -> bool:
        return name not in self._files or self._files[name].tell() == 0

    def close(self) -> None:
        while self._files:
            name, stream = self._files.popitem()
            with writing(self.path / name):
                stream.close()
