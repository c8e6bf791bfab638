"""Read and write many frames at once, with a bit-field table derived from a Construct layout.

The layout stays the one definition. It may nest `Struct` and `Array` around `BitsInteger` (up to
57 bits), `Flag`, `Const`, `Default`, `Padding` and `Scaled`. Names of nested fields are joined
with dots, and each `Array` adds an axis.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import construct as cs
import numpy as np
from numpy.typing import ArrayLike, NDArray

_WORD_BITS = 64


class Scaled(cs.Adapter):
    """An integer field in engineering units: count × lsb + offset."""

    def __init__(self, subcon: cs.Construct, lsb: float, offset: int = 0) -> None:
        super().__init__(subcon)
        self.lsb = lsb
        self.offset = offset

    def _decode(self, obj: int, context: Any, path: str) -> float:
        return obj * self.lsb + self.offset

    def _encode(self, obj: float, context: Any, path: str) -> int:
        return round((obj - self.offset) / self.lsb)


def unsigned(bits: int, lsb: float = 1, offset: int = 0) -> cs.Construct:
    field = cs.BitsInteger(bits)
    return field if (lsb, offset) == (1, 0) else Scaled(field, lsb, offset)


def signed(bits: int, lsb: float = 1) -> cs.Construct:
    field = cs.BitsInteger(bits, signed=True)
    return field if lsb == 1 else Scaled(field, lsb)


class BitField(NamedTuple):
    name: str
    start: NDArray[np.int64]  # first bit, with an axis for each enclosing Array
    bits: int
    signed: bool = False
    lsb: float = 1
    offset: int = 0
    default: int | None = None


def _walk(part: Any, name: str, start: NDArray[np.int64]) -> Iterator[BitField]:
    if isinstance(part, cs.Renamed):
        yield from _walk(part.subcon, f"{name}.{part.name}".lstrip("."), start)
    elif isinstance(part, cs.Transformed):  # what BitStruct wraps its Struct in
        yield from _walk(part.subcon, name, start)
    elif isinstance(part, cs.Struct):
        for member in part.subcons:
            yield from _walk(member, name, start)
            start = start + member.sizeof()
    elif isinstance(part, cs.Array):
        steps = np.arange(part.count) * part.subcon.sizeof()
        yield from _walk(part.subcon, name, start[..., None] + steps)
    elif isinstance(part, Scaled):
        for field in _walk(part.subcon, name, start):
            yield field._replace(lsb=part.lsb, offset=part.offset)
    elif isinstance(part, cs.Const | cs.Default):
        for field in _walk(part.subcon, name, start):
            yield field._replace(default=part.value)
    elif isinstance(part, cs.BitsInteger) and part.length <= _WORD_BITS - 7:
        yield BitField(name, start, part.length, part.signed)
    elif part is cs.Flag:
        yield BitField(name, start, 1)
    elif not (isinstance(part, cs.Padded) and part.subcon is cs.Pass):
        raise TypeError(f"{name}: no bit-field table can be derived from {part!r}")


@cache
def bit_fields(layout: cs.Construct, first_bit: int = 0) -> tuple[BitField, ...]:
    return tuple(_walk(layout, "", np.array(first_bit)))


def mask_of(layout: cs.Construct, size: int) -> NDArray[np.uint8]:
    """A frame of so many bytes, in which the bits of the layout's fields are set."""
    bits = np.zeros(8 * size, np.uint8)
    for field in bit_fields(layout):
        bits[field.start[..., None] + np.arange(field.bits)] = 1
    return np.packbits(bits)


@cache
def _places(layout: cs.Construct, first_bit: int) -> tuple[NDArray[np.int64], ...]:
    """For each value of each field: its first byte, two shifts that isolate it, and a mask."""
    rows = [
        (
            start // 8,
            start % 8,
            _WORD_BITS - field.bits,
            -1 if field.signed else ~(-1 << field.bits),
        )
        for field in bit_fields(layout, first_bit)
        for start in field.start.ravel().tolist()
    ]
    first_byte, *others = np.array(rows, np.int64).reshape(-1, 4).T
    return first_byte, *(each[:, None] for each in others)


def unpack(layout: cs.Construct, frames: NDArray[np.uint8], first_bit: int = 0) -> dict[str, Any]:
    """Every field of a layout, from frames of shape (n, bytes): int64, or float64 where scaled."""
    count, size = frames.shape
    padded = np.zeros((count + 1, size + 8), np.uint8)
    padded[:count, :size] = frames
    # Overlapping words: one starts at every byte, so each field lies inside a single word.
    words: Any = np.ndarray((size, count), ">i8", padded.data, strides=(1, size + 8))
    first_byte, left, right, mask = _places(layout, first_bit)
    counts = words[first_byte].astype(np.int64)
    counts <<= left
    counts >>= right
    counts &= mask
    values, row = {}, 0
    for field in bit_fields(layout, first_bit):
        shape, end = field.start.shape, row + field.start.size
        own = counts[row:end].T.reshape(count, *shape) if shape else counts[row]
        values[field.name], row = _scaled(field, own), end
    return values


def pack(
    layout: cs.Construct,
    values: Mapping[str, ArrayLike],
    frames: NDArray[np.uint8],
    first_bit: int = 0,
) -> None:
    """Write every field of a layout into frames of shape (n, bytes). Other bits are kept."""
    bits = np.unpackbits(frames, axis=1)
    for field in bit_fields(layout, first_bit):
        value = (
            values[field.name] if field.default is None else values.get(field.name, field.default)
        )
        write_at(field, bits, field.start, value)
    frames[:] = np.packbits(bits, axis=1)


def read_at(field: BitField, data: NDArray[np.uint8], first_bits: NDArray[Any]) -> NDArray[Any]:
    """A field at each of these bits of a buffer, which must go on for 8 bytes after the last."""
    words: Any = np.ndarray(len(data) - 7, ">u8", data.data, strides=(1,))
    aligned = words[first_bits >> 3] << (first_bits & 7).astype(np.uint64)
    aligned = aligned.view(np.int64) if field.signed else aligned
    return _scaled(field, (aligned >> (_WORD_BITS - field.bits)).view(np.int64))


def write_at(field: BitField, bits: NDArray[np.uint8], first_bits: Any, value: ArrayLike) -> None:
    """Write a field at these places of the last axis, which has an element for each bit."""
    counts = np.rint((np.asarray(value) - field.offset) / field.lsb)
    lowest = -(1 << field.bits - 1) if field.signed else 0
    if not np.all((counts >= lowest) & (counts < lowest + (1 << field.bits))):
        raise ValueError(f"{field.name}: a value does not fit its {field.bits} bits")
    place = np.arange(field.bits)
    bits[..., first_bits[..., None] + place] = counts.astype(np.int64)[..., None] >> place[::-1] & 1


def _scaled(field: BitField, counts: NDArray[np.int64]) -> NDArray[Any]:
    if field.offset:
        return counts * field.lsb + field.offset
    return counts if field.lsb == 1 else counts * field.lsb
