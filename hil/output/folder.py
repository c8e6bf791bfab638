"""A run's folder: the tables and events as they come, the summary and the report at the end."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any

from hil.errors import HilError
from hil.output import csv_text
from hil.output.columns import epoch_columns, event_fields, satellite_columns
from hil.output.quality_columns import quality_columns
from hil.settings import OutputSettings
from monitor.gpstime import SECOND_NS
from monitor.results import EpochResults, Results, SatelliteResults

EPOCHS = "epochs.csv"
SATELLITES = "satellites.csv"
EVENTS = "events.jsonl"
SUMMARY = "summary.json"
REPORT = "report.html"
SIGNAL_QUALITY = "signal_quality.csv"
MASTER = "master.csv"
BROADCAST = "broadcast.ems"
RESULT_FILES = (EPOCHS, SATELLITES, SIGNAL_QUALITY, MASTER, BROADCAST, EVENTS, SUMMARY, REPORT)

#: A receiver's tag this near to a whole second counts as that second.
_TAG_SLACK_NS = 20_000_000


class WriteError(HilError):
    """A file of the folder could not be written."""


def refuse_existing(path: Path, overwrite: bool) -> None:
    with _writing(path):
        if path.exists() and not path.is_dir():
            raise HilError(f"{path} is a file. Give --out a folder.")
        existing = [name for name in RESULT_FILES if (path / name).exists()]
    if existing and not overwrite:
        raise HilError(
            f"{path} already holds results ({', '.join(existing)}). "
            "Choose another --out, or add --overwrite."
        )


def thinned(sats: SatelliteResults, settings: OutputSettings) -> SatelliteResults:
    """The rows that the settings ask for."""
    if not settings.satellites:
        return sats[:0]
    if interval_ns := settings.satellites_interval_s * SECOND_NS:
        return sats[(sats.time_ns + _TAG_SLACK_NS) % interval_ns < 2 * _TAG_SLACK_NS]
    return sats


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(f"{path}: cannot be written ({error.strerror}).") from None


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
    """A block is written whole or not at all, so that a full disk leaves whole lines."""

    def __init__(
        self, path: Path, stations: Sequence[str], settings: OutputSettings, overwrite: bool = False
    ) -> None:
        refuse_existing(path, overwrite)
        self.path = path
        self._stations = stations
        self._settings = settings
        self._files: dict[str, FileIO] = {}
        with _writing(path):
            path.mkdir(parents=True, exist_ok=True)
            for name in RESULT_FILES:
                (path / name).unlink(missing_ok=True)
        self._append(EPOCHS, [csv_text.header(epoch_columns(EpochResults(), stations))])
        self._append(EVENTS, [])
        if settings.satellites:
            columns = satellite_columns(SatelliteResults(), stations)
            self._append(SATELLITES, [csv_text.header(columns)])

    def add(self, results: Results) -> None:
        lines = (json.dumps(event_fields(each, self._stations)) + "\n" for each in results.events)
        self._append(EVENTS, ["".join(lines).encode()])
        if len(results.epochs):
            self._append(EPOCHS, csv_text.rows(epoch_columns(results.epochs, self._stations)))
        if len(sats := thinned(results.satellites, self._settings)):
            self._append(SATELLITES, csv_text.rows(satellite_columns(sats, self._stations)))
        if len(results.signal_quality):
            columns = quality_columns(results.signal_quality)
            header = [csv_text.header(columns)] * self._is_empty(SIGNAL_QUALITY)
            self._append(SIGNAL_QUALITY, [*header, *csv_text.rows(columns)])
        if results.master:
            from hil.master.files import ems_lines, master_columns

            self._append(BROADCAST, [ems_lines(results.master)])
            columns = master_columns(results.master.decided, self._stations)
            header = [csv_text.header(columns)] * self._is_empty(MASTER)
            self._append(MASTER, [*header, *csv_text.rows(columns)])

    def _append(self, name: str, pieces: Iterable[bytes]) -> None:
        with _writing(self.path / name):
            if name not in self._files:
                self._files[name] = FileIO(self.path / name, "w")
            _write_all_or_nothing(self._files[name], pieces)

    def _is_empty(self, name: str) -> bool:
        return name not in self._files or self._files[name].tell() == 0

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.write_text(SUMMARY, json.dumps(summary, indent=1, allow_nan=False) + "\n")

    def write_text(self, name: str, text: str) -> None:
        with _writing(self.path / name):
            (self.path / name).write_text(text, encoding="utf-8", errors="replace")

    def close(self) -> None:
        while self._files:
            name, stream = self._files.popitem()
            with _writing(self.path / name):
                stream.close()
