"""Takes columns out of pandas, Polars, Arrow and NumPy, with no copy where they allow it."""

import dataclasses
import importlib.util
import math
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _index, _values
from ._arguments import Path
from ._errors import InvalidError

Cells: TypeAlias = NDArray[np.int64] | NDArray[np.float64] | list[str]
Number: TypeAlias = int | float | Decimal


@dataclasses.dataclass
class Frame:
    """A table, whichever package it came from."""

    #: Each column's name, and its cells as an array or a list, in which `None` is missing.
    columns: list[tuple[Any, Any]]
    #: The pandas frame, if it was one.
    pandas: Any = None

    def row_name(self, row: int) -> str:
        return f"row {row}" if self.pandas is None else f"row {self.pandas.index[row]}"

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each row as a dict, with the named levels of a pandas index."""
        columns = self.columns
        if self.pandas is not None:
            index = self.pandas.index
            taken = {name for name, _ in columns}
            levels = [name for name in index.names if name is not None and name not in taken]
            columns = [(name, index.get_level_values(name).tolist()) for name in levels] + columns
        names = [str(name) for name, _ in columns]
        check_names(names)
        lists = [cells.tolist() if isinstance(cells, np.ndarray) else cells for _, cells in columns]
        return (dict(zip(names, row, strict=True)) for row in zip(*lists, strict=True))


def check_names(names: list[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InvalidError(f"the column name {name!r} is repeated: rename one")
        seen.add(name)


def _is_from(package: str, kind: str, data: object) -> bool:
    """Whether the data is of a package's type, without importing a package that is not in use."""
    return isinstance(data, getattr(sys.modules.get(package), kind, ()))


def _is_plain(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _of_pandas(column: Any) -> Any:
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if _is_plain(column.dtype) or (_is_plain(dtype) and not column.hasnans):
        return column.to_numpy(dtype)
    # pandas marks missing text and dates with NaN or NaT.
    return [None if gone else cell for cell, gone in zip(column.tolist(), column.isna(), strict=True)]


def _of_arrow(column: Any) -> Any:
    types = sys.modules["pyarrow"].types
    is_plain = any(test(column.type) for test in (types.is_integer, types.is_floating, types.is_boolean))
    return np.asarray(column) if is_plain and not column.null_count else column.to_pylist()


def _of_polars(column: Any) -> Any:
    dtype = column.dtype
    is_plain = dtype.is_float() or (dtype.is_integer() and not str(dtype).endswith("128"))
    return column.to_numpy() if is_plain and not column.null_count() else column.to_list()


def _of_numpy(column: Any) -> Any:
    if np.ma.isMaskedArray(column):
        return column.tolist() if np.ma.is_masked(column) else _of_numpy(column.data)
    return (
        column
        if _is_plain(column.dtype)
        else list(column)
        if column.dtype.kind in "mM"
        else column.tolist()
    )


def _of_any(name: Any, column: Any) -> Any:
    if _is_from("pandas", "Series", column):
        return _of_pandas(column)
    if isinstance(column, np.ndarray) and column.ndim == 1:
        return _of_numpy(column)
    if isinstance(column, str | bytes | np.ndarray | Mapping) or not hasattr(column, "__iter__"):
        raise TypeError(f"column {name!r} is not a list of cells; for keys and values, give key=")
    return list(column)


def frame_of(data: Any) -> Frame | None:
    """The table in the data, unless it is of no kind that holds one."""
    if _is_from("pandas", "Series", data) or _is_from("polars", "Series", data):
        data = data.to_frame()
    if _is_from("polars", "LazyFrame", data):
        data = data.collect()
    if _is_from("pandas", "DataFrame", data):
        return Frame([(name, _of_pandas(column)) for name, column in data.items()], data)
    if _is_from("polars", "DataFrame", data):
        return Frame([(column.name, _of_polars(column)) for column in data.get_columns()])
    if hasattr(data, "__arrow_c_stream__") or _is_from("pyarrow", "Table", data):
        import pyarrow

        table = pyarrow.table(data)
        if table.schema.pandas_metadata and importlib.util.find_spec("pandas"):
            return frame_of(table.to_pandas(integer_object_nulls=True))
        return Frame(list(zip(table.column_names, map(_of_arrow, table.columns), strict=True)))
    if isinstance(data, np.ndarray):
        if data.dtype.names and data.ndim == 1:
            return Frame([(name, _of_numpy(data[name])) for name in data.dtype.names])
        if data.ndim != 2:
            raise InvalidError(f"an array needs 2 dimensions, rows and columns, not {data.ndim}")
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
        return Frame([(place, _of_numpy(array[:, place])) for place in range(data.shape[1])])
    return None


def frame_of_columns(columns: Mapping[Any, Any]) -> Frame:
    return Frame([(name, _of_any(name, column)) for name, column in columns.items()])


def read_parquet(path: Path) -> Any:
    if importlib.util.find_spec("pyarrow"):
        import pyarrow.parquet

        return pyarrow.parquet.read_table(path)
    if importlib.util.find_spec("polars"):
        import polars

        return polars.read_parquet(path)
    raise ImportError("reading Parquet needs pyarrow or polars: pip install pyarrow")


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


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Integral | float | np.floating | np.bool_ | Decimal)


def _numbers(name: str, cells: Any, frame: Frame, stand_ins: StandIns) -> Cells | None:
    """A column as the library takes it, unless it holds no numbers."""

    def where(row: int) -> Callable[[], str]:
        return lambda: f"column {name!r}, {frame.row_name(row)},"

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
    if any(isinstance(cell, float | np.floating) for cell in present) and not any(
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
    return str(int(number)) if isinstance(number, numbers.Integral | np.bool_) else str(number)


def table_of(frame: Frame, labels: list[str], skip: list[str], stand_ins: StandIns) -> Table:
    names = [str(name) for name, _ in frame.columns]
    for name in (*labels, *skip):
        if name not in names:
            raise InvalidError(f"there is no column {name!r}: the names start with {names[:5]}")
    check_names([name for name in names if name not in skip])
    table = Table()
    if frame.pandas is not None:
        table.add_index(frame.pandas.index)
    for name, (_, cells) in zip(names, frame.columns, strict=True):
        if name in skip:
            continue
        column = None if name in labels else _numbers(name, cells, frame, stand_ins)
        if column is None:
            try:
                table.add_labels(
                    name,
                    *_index.write_values(cells.tolist() if isinstance(cells, np.ndarray) else cells),
                )
            except TypeError as cause:
                raise TypeError(f"column {name!r}: {cause}, or give skip={name!r}") from None
        else:
            table.numbers.append((name, column))
            table.metadata["types"][name] = "decimal" if isinstance(column, list) else column.dtype.name
    return table
