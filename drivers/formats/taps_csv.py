"""Reads and writes correlator taps as CSV, with a row for each tap."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from pydantic_core import to_json

from drivers.decoder import InputError, Placed, in_sequence
from drivers.formats.lines import NO_RECORDS, Lines, PiecewiseLineDecoder, skip_lines
from monitor.gnss import gpstime
from monitor.gnss.records import Records, Taps
from monitor.gnss.signals import SAT_NAMES, Signal, parse_sat
from monitor.gnss.table import Bools, Floats, Ints, differs_from_previous

VERSION = 1
#: The version comes last, so that a row of ours that was cut short cannot pass for a whole one.
COLUMNS = (
    *("gps_week", "tow_s", "sat", "signal", "offset_s"),
    *("in_phase", "quadrature", "receiver", "version"),
)
MAX_TAPS_OF_A_PEAK = 4096

_DEFAULTS = {"signal": Signal.L1C, "quadrature": math.nan, "receiver": 0, "version": VERSION}
#: A tenth of a millisecond is a hundred chips: the offsets are then in another unit than seconds.
_MAX_OFFSET_S = 1e-4
_ABSENT = ("", "nan", "na", "n/a", "null", "none", "#n/a")
_MAYBE_THOUSANDS = re.compile(r" *-?[1-9]\d{0,2}\.\d{3} *")
#: What a cell that cannot be read becomes. It fails every check of its column.
_UNREADABLE = math.inf


class TapsDecoder(PiecewiseLineDecoder):
    """Holds back the taps of a peak until a row of another shows that it is complete."""

    format_name, keeps_tabs = "correlator taps (CSV)", True

    def __init__(self) -> None:
        super().__init__()
        self._names: list[str] = []
        self._delimiter = ","
        #: Whether the header has been read. From then on nothing raises.
        self.takes_pieces = False
        self._held: tuple[Ints, Taps] = np.zeros(0, np.int64), NO_RECORDS.taps

    def _placed(self, lines: Lines, final: bool) -> Placed:
        numbers, rows = [], []
        for number, line in lines.filled().numbered():
            if "phase" in line.lower() and self._read_header(number, line):
                continue
            if not self._names:
                self.tally.skip("lines before the names of the columns", f"line {number}")
            elif any(cells := self._cells(line)):
                numbers.append(number)
                rows.append(cells)
        new = [{"taps": self._read_rows(numbers, rows)}] if rows else []
        line_of, taps = in_sequence([{"taps": self._held}, *new])["taps"]
        closing = _closing_rows(taps)
        whole = len(taps) if final else int(closing.searchsorted(len(taps)))
        self._held = line_of[whole:], taps[whole:]
        return {"taps": (line_of.take(closing[:whole], mode="clip"), taps[:whole])}

    def _read_header(self, number: int, line: str) -> bool:
        delimiter = max(",;\t|", key=line.count)
        names = [
            re.sub(r"[ -]+", "_", cell.strip(" \"'").lower()) for cell in line.split(delimiter)
        ]
        if "in_phase" not in names:
            return False
        while not names[-1]:
            names.pop()
        if self._names:
            return names == self._names  # files that were joined
        missing = [name for name in COLUMNS if name not in names and name not in _DEFAULTS]
        repeated = [name for name in COLUMNS if names.count(name) > 1]
        if missing or repeated:
            raise InputError(
                f"line {number}: correlator taps need one column each of "
                f"{', '.join(missing + repeated)}. The columns are {', '.join(COLUMNS)}."
            )
        if unread := [name for name in names if name and name not in COLUMNS]:
            self.tally.note(f"These columns are not read: {', '.join(unread)}.")
        self._names, self._delimiter, self.takes_pieces = names, delimiter, True
        return True

    def _cells(self, line: str) -> list[str]:
        """Return as many cells as the header has, which are unreadable if the row has not."""
        count = len(self._names)
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        else:
            cells = line.split(self._delimiter)
        if len(cells) == count or not any(cells):
            return cells
        if self._delimiter == "\t":  # trailing tabs went with the trailing blanks
            cells += [""] * (count - len(cells))
        return cells[:count] if len(cells) >= count and not any(cells[count:]) else ["?"] * count

    def _read_rows(self, numbers: list[int], rows: list[list[str]]) -> tuple[Ints, Taps]:
        cells = dict(zip(self._names, zip(*rows, strict=True), strict=True))
        value = {
            name: self._column(name, cells[name])
            if name in cells
            else np.full(len(rows), _DEFAULTS[name], float)
            for name in COLUMNS
        }
        good = np.ones(len(rows), bool)
        for cause, passes in _checks(value).items():
            skip_lines(self.tally, cause, np.array(numbers)[good & ~passes])
            good &= passes
        if good.any():
            self.tally.frames_by_id["tap"] += int(good.sum())
        kept = {name: each[good] for name, each in value.items() if name != "version"}
        time_ns = gpstime.from_week_tow(kept.pop("gps_week"), kept.pop("tow_s"))
        return np.array(numbers)[good], Taps(time_ns=time_ns, **kept)

    def _column(self, name: str, cells: Sequence[str]) -> Floats:
        if name in ("sat", "signal"):
            return _each(parse_sat if name == "sat" else _signal, cells)
        if self._delimiter != ";":
            with suppress(ValueError):
                return np.array(cells, float)
        return _each(self._number, cells)

    def _number(self, cell: str) -> float:
        if cell.strip().lower() in _ABSENT:
            return math.nan
        if self._delimiter != ";":
            return float(cell)
        # Spreadsheets part cells with semicolons where the comma is the decimal mark.
        if _MAYBE_THOUSANDS.fullmatch(cell):
            self.tally.note(
                "Between semicolons a number like 1.234 may mean 1234, so its row is left out. "
                "Write decimal commas without marks for thousands, or part the cells with commas."
            )
            return _UNREADABLE
        return float(cell.replace(",", "."))


def _signal(cell: str) -> int:
    return Signal["L" + cell.strip().upper().removeprefix("L")]


def _each(read: Callable[[str], float], cells: Sequence[str]) -> Floats:
    known = dict.fromkeys(cells, _UNREADABLE)
    for cell in known:
        with suppress(ValueError, KeyError):
            known[cell] = read(cell)
    return np.array([known[cell] for cell in cells], float)


def _is_whole(values: Floats, limit: int) -> Bools:
    return (values >= 0) & (values < limit) & (values == np.floor(values))


def _checks(value: dict[str, Floats]) -> dict[str, Bools]:
    week, tow_s, version = value["gps_week"], value["tow_s"], value["version"]
    return {
        f"rows of a newer version than {VERSION} (upgrade sbas-hil)": (
            ~(np.isfinite(version) & (version > VERSION))
        ),
        "rows with too few or too many cells, or without a readable gps_week and tow_s": (
            _is_whole(week, gpstime.WEEK_LIMIT) & (tow_s >= 0) & (tow_s <= gpstime.WEEK_S)
        ),
        "rows without a satellite such as G05 or S33": np.isfinite(value["sat"]),
        "rows without a signal such as 1C": np.isfinite(value["signal"]),
        "rows whose offset_s is unreadable, or not in seconds": (
            np.abs(value["offset_s"]) <= _MAX_OFFSET_S
        ),
        "rows whose in_phase or quadrature is unreadable": (
            np.isfinite(value["in_phase"]) & ~np.isinf(value["quadrature"])
        ),
        "rows whose receiver or version is unreadable": (
            _is_whole(value["receiver"], 1 << 15) & (version == VERSION)
        ),
    }


def _closing_rows(taps: Taps) -> Ints:
    """For each tap, the row that shows its peak to be complete. It may be yet to come."""
    columns = taps.time_ns, taps.sat, taps.signal, taps.receiver
    begins = np.logical_or.reduce([differs_from_previous(column) for column in columns])
    next_peak = np.append(np.flatnonzero(begins), len(taps))[begins.cumsum()]
    return np.minimum(next_peak, np.arange(len(taps)) + MAX_TAPS_OF_A_PEAK)


class TapsEncoder:
    """Writes every digit, so that reading gives the same taps."""

    def __init__(self) -> None:
        self._header = ",".join(COLUMNS).encode() + b"\n"

    def encode(self, records: Records) -> bytes:
        taps = records.taps
        header, self._header = self._header, b""
        if not len(taps):
            return header
        week, tow_s = gpstime.week_tow(taps.time_ns)
        numbers = (week, tow_s, taps.offset_s, taps.in_phase, taps.quadrature, taps.receiver)
        cells = [to_json(each.tolist())[1:-1].replace(b"NaN", b"").split(b",") for each in numbers]
        codes = np.array([each.code for each in Signal], "S")
        cells[2:2] = SAT_NAMES.astype("S")[taps.sat].tolist(), codes[taps.signal].tolist()
        ending = b",%d\n" % VERSION
        return header + ending.join(map(b",".join, zip(*cells, strict=True))) + ending
