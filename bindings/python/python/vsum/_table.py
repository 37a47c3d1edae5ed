"""Sorts a frame's columns into numbers and labels, as the library takes them."""

import dataclasses
import math
import numbers
import reprlib
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _index, _values
from ._errors import InvalidError
from ._frames import Frame, check_names
from ._times import Times

Cells: TypeAlias = NDArray[np.int64] | NDArray[np.float64] | list[str]
Number: TypeAlias = int | float | Decimal

#: No field holds a number that is so large.
_TOO_LARGE = 2**60


@dataclasses.dataclass
class Table:
    """What the library takes."""

    numbers: list[tuple[str, Cells]] = dataclasses.field(default_factory=list)
    labels: list[tuple[str, list[str]]] = dataclasses.field(default_factory=list)
    #: How to give each column's cells and the index back.
    metadata: dict[str, Any] = dataclasses.field(default_factory=lambda: {"types": {}, "labels": []})

    def add_labels(self, name: str, spec: _index.Spec, texts: list[str]) -> None:
        self.labels.append((name, texts))
        self.metadata["labels"].append(spec)

    def add_index(self, index: Any) -> None:
        pandas = sys.modules["pandas"]
        if isinstance(index, pandas.RangeIndex):
            self.metadata["range"] = [index.start, index.step, index.name]
            return
        self.metadata["index_names"] = list(index.names)
        self.metadata["is_multi"] = isinstance(index, pandas.MultiIndex)
        for place, name in enumerate(index.names):
            level = _index.write_level(index.get_level_values(place))
            self.add_labels("" if name is None else str(name), *level)


@dataclasses.dataclass(frozen=True)
class StandIns:
    """What cells that are not finite stand for."""

    missing: Number | None
    infinity: Number | None

    def of(self, cell: Any, where: Callable[[], str]) -> Any:
        """The cell if it is finite, and otherwise what it stands for."""
        is_decimal = isinstance(cell, Decimal)
        if cell is None or (cell.is_nan() if is_decimal else cell != cell):
            if self.missing is None:
                raise InvalidError(
                    f"{where()} is missing or NaN: say what that stands for, as in missing=0"
                )
            return self.missing
        if not (cell.is_infinite() if is_decimal else cell in (math.inf, -math.inf)):
            return cell
        if self.infinity is None:
            raise InvalidError(f"{where()} is infinite: say what that stands for, as in infinity=1e6")
        return self.infinity if cell > 0 else -self.infinity


def stand_in(name: str, given: Any) -> Number | None:
    """The number that the argument `missing` or `infinity` gives."""
    if given is None:
        return None
    try:
        number = (
            given if _is_number(given) else Decimal(given) if isinstance(given, str) else float(given)
        )
        if abs(number) < _TOO_LARGE:
            return int(number) if isinstance(number, numbers.Integral) else number
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise InvalidError(
        f"{name} is one finite number of at most 18 digits that such cells stand for, as in {name}=0, "
        f"and not {reprlib.repr(given)}: for anything else, fill or drop those cells before you encode"
    )


def _is_number(cell: object) -> bool:
    # NumPy counts its durations as integers.
    is_duration = isinstance(cell, np.timedelta64)
    return (
        isinstance(cell, numbers.Integral | float | np.floating | np.bool_ | Decimal) and not is_duration
    )


def _holds_lists(cells: Any) -> bool:
    """Whether cells hold several values each, as embeddings do."""
    kinds = (list, tuple, np.ndarray, Mapping)
    return isinstance(cells, list) and any(isinstance(cell, kinds) for cell in cells)


def _numbers(name: str, cells: Any, frame: Frame, stand_ins: StandIns) -> Cells | None:
    """A column as the library takes it, unless it holds no numbers."""

    def where(row: int) -> Callable[[], str]:
        return lambda: f"column {name!r}, {frame.row_name(row)},"

    if isinstance(cells, Times):
        return None
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        floats = np.ascontiguousarray(cells, np.float64)
        if not np.isfinite(floats).all():
            floats = floats.copy()
            for kind in (np.isnan(floats), np.isposinf(floats), np.isneginf(floats)):
                row = int(kind.argmax())
                floats[kind] = float(stand_ins.of(floats[row], where(row))) if kind[row] else 0
        return floats
    if isinstance(cells, np.ndarray):
        if cells.dtype == np.uint64 and cells.size and cells.max() >= 2**63:
            return list(map(str, cells.tolist()))
        return np.ascontiguousarray(cells, np.int64)

    cells = [None if _values.is_missing(cell) else cell for cell in cells]
    present = [
        cell for cell in cells if cell is not None and not (isinstance(cell, float) and cell != cell)
    ]
    count = sum(map(_is_number, present))
    if present and count <= len(present) // 2 and count < len(present):
        return None
    for row, cell in enumerate(cells):
        if cell is not None and not _is_number(cell):
            raise InvalidError(
                f"{where(row)()} holds {cell!r} among numbers: mend it, or give labels={name!r}"
            )
        cells[row] = stand_ins.of(cell, where(row))
    has_floats = any(isinstance(cell, float | np.floating) for cell in present)
    has_fractions = any(isinstance(cell, float | np.floating) and cell % 1 for cell in cells)
    if (has_floats or has_fractions) and not any(
        isinstance(cell, Decimal) or (isinstance(cell, numbers.Integral) and abs(int(cell)) > 2**53)
        for cell in present
    ):
        return np.array(cells, np.float64)
    if all(
        not isinstance(cell, Decimal) and cell == int(cell) and abs(int(cell)) < 2**63 for cell in cells
    ):
        return np.array([int(cell) for cell in cells], np.int64)
    return [number_text(cell) for cell in cells]


def number_text(number: Any) -> str:
    """A number's exact digits, or for a float the fewest that give it back."""
    if isinstance(number, np.floating) and number.itemsize <= 8:
        # A narrow float's own fewest digits can be far from its value: 33344 would be 33340.
        return str(float(number))
    # Unlike `int`, `Decimal` prints any number of digits.
    return str(Decimal(int(number)) if isinstance(number, numbers.Integral | np.bool_) else number)


def table_of(frame: Frame, labels: list[str], skip: list[str], stand_ins: StandIns) -> Table:
    names = [str(name) for name, _ in frame.columns]
    for name in (*labels, *skip):
        if name not in names:
            raise InvalidError(f"there is no column {name!r}: the names start with {names[:5]}")
    check_names([name for name in names if name not in skip])
    table, unasked = Table(), []
    if frame.pandas is not None:
        table.add_index(frame.pandas.index)
    # Labels are public, so only what names the rows becomes one unasked: the index, or the first column.
    naming = names[0] if names and not frame.has_named_rows else None
    for name, (_, cells) in zip(names, frame.columns, strict=True):
        if name in skip:
            continue
        column = None if name in labels else _numbers(name, cells, frame, stand_ins)
        if column is not None:
            table.numbers.append((name, column))
            table.metadata["types"][name] = "decimal" if isinstance(column, list) else column.dtype.name
        elif name in labels or (name == naming and not _holds_lists(cells)):
            try:
                table.add_labels(name, *_index.write_column(cells))
            except TypeError as cause:
                raise TypeError(f"column {name!r}: {cause}, or give skip={name!r}") from None
        else:
            unasked.append(name)
    if unasked and table.numbers:
        raise InvalidError(
            f"the columns {unasked} hold no numbers, and labels are public: leave them out with "
            f"skip={[*skip, *unasked]}, or publish them with labels={[*labels, *unasked]}"
        )
    return table
