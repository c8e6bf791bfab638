"""Columnar tables, and bundles of them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class Column(NamedTuple):
    """Gives a column's type, the shape of one row, and its value where it is left out."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    fill: float | None


def column(dtype: DTypeLike = np.float64, *shape: int, fill: float | None = None) -> Any:
    """Declares a column. One with a `fill` may be left out when a table is made."""
    return field(default=None, metadata={"column": Column(np.dtype(dtype), shape, fill)})


@dataclass(frozen=True, eq=False)
class Table:
    """A table is a dataclass of columns. The first sets the length; with none it is empty.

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
        """Returns the rows of all parts, in order."""
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else cls()
        return cls._unchecked(
            {name: np.concatenate([getattr(p, name) for p in filled]) for name in cls.layout()}
        )

    def columns(self) -> dict[str, Array]:
        return dict(vars(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Most tables of a live block are empty, and an array takes long to pickle."""
        return super().__reduce_ex__(protocol) if len(self) else (type(self), ())

    def __len__(self) -> int:
        for first in self.__dict__.values():
            return len(first)
        return 0

    def __getitem__(self, rows: slice | Array) -> Self:
        """Returns the rows picked by a slice, a mask or an array of indices."""
        if isinstance(rows, slice):
            return self._unchecked({name: each[rows] for name, each in self.columns().items()})
        index = rows.ravel().nonzero()[0] if rows.dtype == bool else rows
        return self._unchecked({name: each.take(index, 0) for name, each in self.columns().items()})

    def without_repeats(self) -> Self:
        """Returns the rows in their order, less those that equal an earlier one bit for bit."""
        if len(self) < 2:
            return self
        rows = np.hstack(
            [
                np.ascontiguousarray(values).reshape(len(self), -1).view(np.uint8)
                for values in self.columns().values()
            ]
        )
        return self[np.sort(np.unique(rows.view(f"V{rows.shape[1]}"), return_index=True)[1])]

    def put(self, rows: slice | Array, other: Self) -> None:
        """Overwrites some rows in place with those of another table."""
        for name, values in self.columns().items():
            values[rows] = getattr(other, name)

    def with_columns(self, **changed: Any) -> Self:
        declared, rows = self.layout(), len(self)
        if next(iter(declared)) in changed or not changed.keys() <= declared.keys():
            return replace(self, **changed)
        cast = {name: self._cast(name, declared[name], changed[name], rows) for name in changed}
        return self._unchecked(vars(self) | cast)

    def equals(self, other: Self) -> bool:
        """Says whether every value is the same, taking NaN as equal to NaN."""
        return all(
            np.array_equal(mine, getattr(other, name), equal_nan=mine.dtype.kind == "f")
            for name, mine in self.columns().items()
        )


@dataclass(frozen=True, eq=False)
class Bundle:
    """A bundle is a dataclass whose fields are tables, each of its own length."""

    def tables(self) -> dict[str, Any]:
        return dict(vars(self))

    def filled(self) -> dict[str, Any]:
        """Returns the tables that have rows."""
        return {name: table for name, table in vars(self).items() if len(table)}

    def with_tables(self, changed: dict[str, Any]) -> Self:
        bundle = object.__new__(type(self))
        bundle.__dict__.update(vars(self), **changed)
        return bundle

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """Returns each table joined across the parts, in order."""
        tables = [part.tables() for part in parts]
        if not tables:
            return cls()
        return cls(**{name: one.join(t[name] for t in tables) for name, one in tables[0].items()})

    def __bool__(self) -> bool:
        return any(map(len, vars(self).values()))

    def equals(self, other: Self) -> bool:
        return all(table.equals(getattr(other, name)) for name, table in self.tables().items())


def last_where(flags: Bools) -> Ints:
    """Returns for each position the last flagged one up to it, or 0 if there is none."""
    return np.maximum.accumulate(np.arange(len(flags)) * flags)


def differs_from_previous(values: Array) -> Bools:
    """Marks the first position, and each whose value is not that of the one before."""
    changed = np.ones(len(values), bool)
    unequal = values[1:] != values[:-1]
    changed[1:] = unequal if values.ndim == 1 else unequal.any(axis=1)
    return changed
