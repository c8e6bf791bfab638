"""Columnar tables: frozen dataclasses whose fields are arrays of one length."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class Column(NamedTuple):
    """The type of a column, the shape of one row of it, and its value where it is left out."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    fill: float | None


def column(dtype: DTypeLike = np.float64, *shape: int, fill: float | None = None) -> Any:
    """Declare a column. One with a `fill` may be left out when a table is made."""
    return field(default=None, metadata={"column": Column(np.dtype(dtype), shape, fill)})


@dataclass(frozen=True, eq=False)
class Table:
    """Base of all tables. The first column sets the length; with no columns a table is empty.

    Columns are cast to their declared type, and a scalar stands for a constant column.
    """

    def __post_init__(self) -> None:
        declared = self.layout()
        first = getattr(self, next(iter(declared)))
        if first is None and not any(each is not None for each in vars(self).values()):
            vars(self).update(self._no_rows())
            return
        rows = 0 if first is None else len(first)
        for name, declaration in declared.items():
            vars(self)[name] = self._cast(name, declaration, getattr(self, name), rows)

    @classmethod
    def _cast(cls, name: str, declaration: Column, given: Any, rows: int) -> Array:
        dtype, shape, fill = declaration
        if given is None and fill is None and rows:
            raise TypeError(f"{cls.__name__} needs the column {name}")
        values = np.asarray((fill or 0) if given is None else given, dtype)
        if values.ndim == 0:
            values, constant = np.empty((rows, *shape), dtype), values
            values[...] = constant
        elif values.shape != (rows, *shape):
            raise ValueError(
                f"{cls.__name__}.{name} has shape {values.shape}, not {(rows, *shape)}"
            )
        return values

    @classmethod
    @cache
    def layout(cls) -> dict[str, Column]:
        return {each.name: each.metadata["column"] for each in fields(cls)}

    @classmethod
    @cache
    def _no_rows(cls) -> dict[str, Array]:
        return {
            name: np.empty((0, *shape), dtype) for name, (dtype, shape, _) in cls.layout().items()
        }

    @classmethod
    def _unchecked(cls, columns: dict[str, Array]) -> Self:
        table = object.__new__(cls)
        table.__dict__.update(columns)
        return table

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """The rows of all parts, in order."""
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else cls()
        return cls._unchecked(
            {name: np.concatenate([getattr(p, name) for p in filled]) for name in cls.layout()}
        )

    def columns(self) -> dict[str, Array]:
        return dict(vars(self))

    def __len__(self) -> int:
        for first in self.__dict__.values():
            return len(first)
        return 0

    def __getitem__(self, rows: slice | Array) -> Self:
        """The rows picked by a slice, a mask or an array of indices."""
        if isinstance(rows, slice):
            return self._unchecked({name: each[rows] for name, each in self.columns().items()})
        index = rows.ravel().nonzero()[0] if rows.dtype == bool else rows
        return self._unchecked({name: each.take(index, 0) for name, each in self.columns().items()})

    def split(self, ends: Iterable[int]) -> list[Self | None]:
        """Copies of the runs of rows that end at these indices. None for a run without rows."""
        columns = self.columns().items()
        return [
            self._unchecked({name: each[start:end].copy() for name, each in columns})
            if start < end
            else None
            for start, end in pairwise([0, *ends])
        ]

    def put(self, rows: Array, other: Self) -> None:
        """Overwrite some rows in place with those of another table."""
        for name, values in self.columns().items():
            values[rows] = getattr(other, name)

    def with_columns(self, **changed: Any) -> Self:
        declared, rows = self.layout(), len(self)
        if next(iter(declared)) in changed or not changed.keys() <= declared.keys():
            return replace(self, **changed)
        cast = {name: self._cast(name, declared[name], changed[name], rows) for name in changed}
        return self._unchecked(vars(self) | cast)

    def equals(self, other: Self) -> bool:
        """Whether every value is the same, taking NaN as equal to NaN."""
        return all(
            np.array_equal(mine, getattr(other, name), equal_nan=mine.dtype.kind == "f")
            for name, mine in self.columns().items()
        )


@dataclass(frozen=True, eq=False)
class Bundle:
    """Base of dataclasses whose fields are tables, each of its own length."""

    def tables(self) -> dict[str, Any]:
        return dict(vars(self))

    def filled(self) -> dict[str, Any]:
        """The tables that have rows."""
        return {name: table for name, table in vars(self).items() if len(table)}

    def with_tables(self, changed: dict[str, Any]) -> Self:
        bundle = object.__new__(type(self))
        bundle.__dict__.update(vars(self), **changed)
        return bundle

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """Each table joined across the parts, in order."""
        tables = [part.tables() for part in parts]
        if not tables:
            return cls()
        return cls(**{name: one.join(t[name] for t in tables) for name, one in tables[0].items()})

    def __bool__(self) -> bool:
        return any(map(len, vars(self).values()))

    def equals(self, other: Self) -> bool:
        return all(table.equals(getattr(other, name)) for name, table in self.tables().items())
