"""Read and write many records at once, with a numpy dtype derived from a Construct layout.

The layout stays the one definition. It may nest `Struct` and `Array` around integers, floats,
`Bytes`, `Const`, `Default` and `Padding`, and must have a fixed size.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import construct as cs
import numpy as np
from numpy.typing import ArrayLike, NDArray

Octets = NDArray[np.uint8]

#: From the codes of the struct module, whose standard sizes numpy spells otherwise.
_NUMPY_CODES = dict(zip("BHLQbhlqfd", "u1 u2 u4 u8 i1 i2 i4 i8 f4 f8".split(), strict=True))  # noqa: SIM905


class Bits(NamedTuple):
    """Some bits of a flag word, counted from the least significant. For scalars or arrays."""

    first: int
    width: int = 1

    def of(self, word: Any) -> Any:
        return word >> self.first & (1 << self.width) - 1

    def signed_of(self, word: Any) -> Any:
        sign = 1 << self.width - 1
        return (np.asarray(self.of(word), np.int64) ^ sign) - sign

    def is_set(self, word: Any) -> Any:
        return word & (1 << self.width) - 1 << self.first != 0

    def holding(self, value: ArrayLike) -> Any:
        """A word with this value in these bits and zeros elsewhere."""
        return (np.asarray(value, np.int64) & (1 << self.width) - 1) << self.first


def _members(layout: Any) -> list[tuple[str, int, Any]]:
    """The name, offset and layout of each named member of a Struct."""
    members, offset = [], 0
    for member in layout.subcons:
        if member.name:
            members.append((member.name, offset, member.subcon))
        offset += member.sizeof()
    return members


@cache
def dtype_of(layout: Any) -> np.dtype[Any]:
    if isinstance(layout, cs.Struct):
        names, offsets, parts = zip(*_members(layout), strict=True)
        formats = [dtype_of(part) for part in parts]
        return np.dtype(
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": layout.sizeof()}
        )
    if isinstance(layout, cs.Array):
        return np.dtype((dtype_of(layout.subcon), (layout.count,)))
    if isinstance(layout, cs.Const | cs.Default):
        return dtype_of(layout.subcon)
    if isinstance(layout, cs.FormatField):
        order, code = layout.fmtstr
        return np.dtype(order + _NUMPY_CODES[code])
    if isinstance(layout, cs.Bytes):
        return np.dtype((np.uint8, (layout.length,)))
    raise TypeError(f"no dtype can be derived from {layout!r}")


@cache
def size_of(layout: Any) -> int:
    return int(layout.sizeof())


@cache
def _opaque(size: int) -> np.dtype[Any]:
    return np.dtype((np.void, size))


def _windows(data: Octets, size: int) -> NDArray[Any]:
    """Overlapping items of `size` bytes, one at each byte. Indexing them is one copy per item."""
    return np.ndarray(max(len(data) - size + 1, 0), _opaque(size), data, 0, (1,))


def gather(layout: Any, data: Octets, starts: NDArray[Any]) -> NDArray[Any]:
    """The records that begin at these places in `data`, as a structured array."""
    dtype = dtype_of(layout)
    return _windows(data, dtype.itemsize)[starts].view(dtype)


def scatter(rows: NDArray[Any], data: Octets, starts: NDArray[Any]) -> None:
    """Write the records of a one-dimensional array at these places in `data`."""
    _windows(data, rows.itemsize)[starts] = rows.view(_opaque(rows.itemsize))


@cache
def _defaults(layout: Any) -> dict[str, Any]:
    return {
        name: list(part.value) if isinstance(part.value, bytes) else part.value
        for name, _, part in _members(layout)
        if isinstance(part, cs.Const | cs.Default)
    }


def build(layout: Any, count: int, values: Mapping[str, ArrayLike]) -> NDArray[Any]:
    """Records of a flat Struct. Integer fields are rounded, and refused if they do not fit."""
    rows = np.zeros(count, dtype_of(layout))
    given = {**_defaults(layout), **values}
    if missing := set(rows.dtype.names or ()) - set(given):
        raise TypeError(f"no value for {', '.join(sorted(missing))}")
    for name, value in given.items():
        field = rows[name]
        if field.dtype.kind == "f":
            field[...] = value
            continue
        whole = np.asarray(value)
        whole = np.rint(whole) if whole.dtype.kind == "f" else whole
        with np.errstate(invalid="ignore"):
            field[...] = whole
        if not (field == whole).all():
            raise ValueError(f"{name}: a value does not fit its {field.itemsize} bytes")
    return rows


def zero(field: Any) -> Any:
    """A field that is built as 0 unless it is given."""
    return cs.Default(field, 0)
