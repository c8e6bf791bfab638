"""Defines how the tables of `Records` look in JSON.

Columns and their defaults come from the tables.
"""

from collections.abc import Callable
from difflib import get_close_matches
from enum import IntEnum
from typing import Any

import numpy as np

from drivers.formats.rinex.nav_records import RANGES, USUAL_LEAD_NS
from firmware_specs.sbas import frame
from monitor.gnss import gpstime
from monitor.gnss.records import (
    FRAME_RECEPTION_NS,
    Band,
    Fix,
    LevelKind,
    Records,
    SbasFrames,
    soonest_known_ns,
)
from monitor.gnss.signals import SAT_NAMES, Signal, is_galileo, is_gps, is_sbas, parse_sat
from monitor.gnss.table import Array, Column, Table

VERSION_KEY = "sbas_hil"
VERSION = 1
SEQUENCE_KEY = "sequence"
TABLES: dict[str, type[Table]] = {name: type(each) for name, each in Records().tables().items()}

#: Columns whose values are written as names.
_NAMED: dict[str, type[IntEnum]] = {
    "signal": Signal,
    "band": Band,
    "fix": Fix,
    "level_kind": LevelKind,
}
#: Times that may be left out, by how long after `time_ns` they then lie.
_AFTER_TIME_NS = {
    "sbas_frames": {"known_ns": FRAME_RECEPTION_NS},
    "ephemerides": {"known_ns": -USUAL_LEAD_NS, "toc_ns": 0},
    "klobuchar": {"known_ns": 0},
    "galileo": {"known_ns": 0, "toc_ns": 0},
}
_MAY_BE_INFINITE = ("hpl_m", "vpl_m")
_LAYOUTS = {name: table.layout() for name, table in TABLES.items()}
_DEFAULTS: dict[str, dict[str, Any]] = {
    table: {
        name: _NAMED[name](int(fill)).name if name in _NAMED else dtype.type(fill).item()
        for name, (dtype, _, fill) in layout.items()
        if fill is not None
    }
    for table, layout in _LAYOUTS.items()
}
_DEFAULTS["measurements"]["code_m"] = np.nan
_SATS = {str(name): sat for sat, name in enumerate(SAT_NAMES) if name}
_UNSEALED_DIGITS = 58


class Invalid(ValueError):
    """Says what is wrong with a message."""


def unknown(what: str, name: str, known: list[str]) -> Invalid:
    close = get_close_matches(name[:40], known, n=1)
    advice = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
    return Invalid(f"{what} {name[:40]!r} is unknown; {advice}")


def as_whole(value: Any) -> Any:
    """Some languages write 7 as 7.0. A float too large to be exact stays as it is."""
    is_whole = type(value) is float and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def as_json(name: str, values: Array) -> list[Any]:
    """Return a column's values as JSON holds them."""
    if name in _NAMED:
        names = {each.value: each.name for each in _NAMED[name]}
        return [names[value] for value in values.tolist()]
    if name == "sat":
        return SAT_NAMES[values].tolist()
    if name == "bits":
        return values.tobytes().hex(" ", frame.FRAME_BYTES).upper().split()
    return values.tolist()


def read_table(table: str, parts: list[Any]) -> tuple[Any, list[int]]:
    """Make one table from the objects, and count the rows that each gives. Raises `Invalid`."""
    gathered: dict[str, list[Any]] = {name: [] for name in _LAYOUTS[table]}
    name = ""
    try:
        counts = [_gather(table, part, gathered) for part in parts]
        columns = {}
        for name, values in gathered.items():
            columns[name] = _read_column(table, name, values)
    except Invalid as error:
        raise Invalid(f"{table}{name and '.'}{name}: {error}") from None
    result = TABLES[table](**columns)
    if isinstance(result, SbasFrames):
        _check_frames(result)
    elif table in ("ephemerides", "galileo"):
        _check_orbits(table, columns)
    return result, counts


def _gather(table: str, part: Any, gathered: dict[str, list[Any]]) -> int:
    """Add one object's rows, and return their number. A single value stands for every row."""
    if not isinstance(part, dict):
        raise Invalid("write an object of columns, or a list of such objects")
    layout = _LAYOUTS[table]
    part = _DEFAULTS[table] | part
    for name in ("alpha", "beta"):
        if type(part.get(name)) is list and part[name] and type(part[name][0]) is not list:
            part[name] = [part[name]]
    lengths = {len(value) for value in part.values() if type(value) is list} or {1}
    if len(lengths) > 1:
        raise Invalid(f"its lists differ in length: {sorted(lengths)}")
    (rows,) = lengths
    part = {name: value if type(value) is list else [value] * rows for name, value in part.items()}
    if part.keys() != layout.keys():
        _complete(table, part)
    for name, values in part.items():
        gathered[name] += values
    return rows


def _complete(table: str, part: dict[str, list[Any]]) -> None:
    if "time_ns" not in part and part.keys() >= {"gps_week", "tow_s"}:
        week = _integers(part.pop("gps_week"), 0, gpstime.WEEK_LIMIT - 1)
        tow_s = _numbers(part.pop("tow_s"), ())
        if not ((tow_s >= 0) & (tow_s <= gpstime.WEEK_S)).all():
            raise Invalid(f"tow_s must be from 0 to {gpstime.WEEK_S}")
        part["time_ns"] = gpstime.from_week_tow(week, tow_s).tolist()
    if "time_ns" not in part:
        raise Invalid("time_ns, or gps_week and tow_s, must be given")
    for name, after_ns in _AFTER_TIME_NS.get(table, {}).items():
        if name not in part:
            part[name] = (_times(part["time_ns"]) + after_ns).tolist()
    layout = _LAYOUTS[table]
    if extra := [name for name in part if name not in layout]:
        raise unknown("the column", extra[0], list(layout))
    if missing := [name for name in layout if name not in part]:
        raise Invalid(f"{', '.join(missing)} must be given")


def _read_column(table: str, name: str, values: list[Any]) -> Array:
    column = _LAYOUTS[table][name]
    if name in _NAMED:
        return _looked_up(values, {str}, lambda text: _member(_NAMED[name], text))
    if name in ("sat", "geo"):
        return _looked_up(values, {str, int, float}, _satellite)
    if name == "bits":
        return _frames(values)
    if column.dtype.kind == "b":
        _require(values, {bool}, "true or false")
        return np.array(values, bool)
    if column.dtype.kind == "f":
        return _reals(name, values, column, may_be_null=np.isnan(_DEFAULTS[table].get(name, 0)))
    if name.endswith("_ns"):
        return _times(values)
    return _integers(values, min(int(column.fill or 0), 0), np.iinfo(column.dtype).max)


def _require(values: list[Any], types: set[type], expected: str) -> None:
    if not set(map(type, values)) <= types:
        wrong = next(value for value in values if type(value) not in types)
        raise Invalid(f"{wrong!r:.40} is not {expected}")


def _looked_up(values: list[Any], types: set[type], look_up: Callable[[Any], int]) -> Array:
    _require(values, types, "a name")
    known = {value: look_up(value) for value in dict.fromkeys(values)}
    return np.array([known[value] for value in values], np.int64)


def _member(names: type[IntEnum], text: str) -> int:
    for spelling in (text.upper(), "L" + text.upper()):
        if spelling in names.__members__:
            return names[spelling]
    raise unknown("the name", text, list(names.__members__))


def _satellite(value: Any) -> int:
    try:
        return _SATS.get(value) or parse_sat(str(as_whole(value))[:40])
    except ValueError as error:
        raise Invalid(str(error)) from None


def _integers(values: list[Any], lowest: int, highest: int) -> Array:
    if set(map(type, values)) != {int}:
        values = [as_whole(value) for value in values]
        _require(values, {int}, "a whole number")
    if values and not lowest <= min(values) <= max(values) <= highest:
        raise Invalid(f"values must be from {lowest} to {highest}")
    return np.array(values, np.int64)


def _times(values: list[Any]) -> Array:
    return _integers(values, gpstime.LONG_AGO_NS, gpstime.WEEK_LIMIT * gpstime.WEEK_NS)


def _numbers(values: list[Any], shape: tuple[int, ...]) -> Array:
    if shape:
        if any(type(row) is not list or len(row) != shape[0] for row in values):
            raise Invalid(f"each row must be a list of {shape[0]} numbers")
        values = [value for row in values for value in row]
    _require(values, {float, int, type(None)}, "a number")
    try:
        return np.array(values, np.float64).reshape(-1, *shape)
    except OverflowError:
        raise Invalid("a number is too large") from None


def _reals(name: str, values: list[Any], column: Column, may_be_null: bool) -> Array:
    numbers = _numbers(values, column.shape)
    if name not in _MAY_BE_INFINITE and np.isinf(numbers).any():
        raise Invalid("a number is infinite")
    if not may_be_null and np.isnan(numbers).any():
        raise Invalid("a number is needed, not null")
    return numbers


def _frames(values: list[Any]) -> Array:
    _require(values, {str}, "a string of hex digits")
    digits = np.array([len(value) for value in values], np.int64)
    try:
        if not np.isin(digits, (_UNSEALED_DIGITS, 2 * frame.FRAME_BYTES)).all():
            raise ValueError
        data = bytes.fromhex("".join(value.ljust(2 * frame.FRAME_BYTES, "0") for value in values))
        bits = np.frombuffer(data, np.uint8).reshape(len(values), frame.FRAME_BYTES)
    except ValueError:
        raise Invalid("write 64 hex digits, or 58 for a frame without its CRC") from None
    # Sealing a frame whose CRC is good only clears the six bits after it.
    sealed = (digits == _UNSEALED_DIGITS) | frame.crc_is_good(bits)
    return np.where(sealed[:, None], frame.sealed(bits), bits)


def _check_frames(frames: SbasFrames) -> None:
    if not is_sbas(frames.geo).all():
        raise Invalid("sbas_frames.geo: must be a PRN from 120 to 158")
    if (frames.time_ns % gpstime.SECOND_NS).any():
        raise Invalid("sbas_frames: the time must be the whole second at which the first bit left")
    if (frames.known_ns < soonest_known_ns(frames.time_ns, frames.band)).any():
        raise Invalid("sbas_frames.known_ns: a frame cannot be known before it has arrived")


def _check_orbits(table: str, columns: dict[str, Array]) -> None:
    system, belongs = ("Galileo", is_galileo) if table == "galileo" else ("GPS", is_gps)
    if not belongs(columns["sat"]).all():
        raise Invalid(f"{table}.sat: must be a {system} satellite")
    for name in ("sqrt_a", "eccentricity"):
        lowest, highest = RANGES[name]
        if not ((columns[name] >= lowest) & (columns[name] <= highest)).all():
            raise Invalid(f"{table}.{name}: values must be from {lowest} to {highest}")
