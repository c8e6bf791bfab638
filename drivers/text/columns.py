"""Writes fixed columns for many lines at once. A column is an array of characters by line."""

import numpy as np

from monitor.table import Array, Ints

_BLANK, _ZERO, _MINUS, _POINT, _LINE_FEED = b" 0-.\n"
_HEX_DIGITS = np.frombuffer(b"0123456789ABCDEF", np.uint8)


def integers(values: Ints, width: int, least_digits: int = 1) -> Array:
    """Aligned to the right, with leading zeros up to `least_digits`."""
    rest, sign_due = np.abs(values), values < 0
    column = np.empty((len(values), width), np.uint8)
    for place in range(width):
        shown = (rest > 0) | (place < least_digits)
        higher = rest // 10
        digit = (rest - higher * 10).astype(np.uint8) + np.uint8(_ZERO)
        filler = np.where(sign_due, np.uint8(_MINUS), np.uint8(_BLANK))
        column[:, -1 - place] = np.where(shown, digit, filler)
        rest, sign_due = higher, sign_due & shown
    if (too_wide := (rest > 0) | sign_due).any():
        raise ValueError(f"the digits {values[too_wide][0]} do not fit {width} columns")
    return column


def decimals(counts: Ints, width: int, places: int) -> Array:
    """Numbers given as counts of their last place."""
    return np.insert(integers(counts, width - 1, places + 1), width - 1 - places, _POINT, axis=1)


def hexadecimal(data: Array) -> Array:
    nibbles = np.stack([data >> 4, data & 15], axis=2)
    return _HEX_DIGITS[nibbles.reshape(len(data), 2 * data.shape[1])]


def side_by_side(*columns: Array | bytes) -> Array:
    """Bytes stand for a column that is the same on every line."""
    count = next(len(each) for each in columns if not isinstance(each, bytes))
    return np.hstack(
        [
            np.broadcast_to(np.frombuffer(each, np.uint8), (count, len(each)))
            if isinstance(each, bytes)
            else each
            for each in columns
        ]
    )


def as_text(lines: Array) -> bytes:
    """Without trailing blanks, and without the characters that are 0."""
    width = lines.shape[1]
    length = width - (lines[:, ::-1] != _BLANK).argmax(axis=1)
    ended = side_by_side(lines, bytes([_LINE_FEED]))
    kept = (np.arange(width + 1) < length[:, None]) & (ended != 0)
    kept[:, -1] = True
    return ended[kept].tobytes()
