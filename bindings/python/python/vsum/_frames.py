"""Takes columns out of pandas, Polars, Arrow and NumPy, with no copy where they allow it."""

import dataclasses
import importlib.util
import json
import re
import sys
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np

from . import _times
from ._arguments import Path
from ._errors import InvalidError
from ._times import Times, read_zone

#: A square of so many rows and columns fits the cache.
_TILE = 256


@dataclasses.dataclass
class Frame:
    """A table, whichever package it came from."""

    #: Each column's name, and its cells: an array, `Times`, or a list in which `None` is missing.
    columns: list[tuple[Any, Any]]
    #: The pandas frame, if it was one.
    pandas: Any = None

    @property
    def has_named_rows(self) -> bool:
        """Whether it has an index, other than the bare numbers that pandas gives to any frame."""
        index = None if self.pandas is None else self.pandas.index
        return index is not None and (index.name is not None or index.dtype.kind != "i")

    def row_name(self, row: int) -> str:
        return f"row {row}" if self.pandas is None else f"row {self.pandas.index[row]}"

    def rows(self, keys: Container[str | None]) -> Iterator[dict[str, Any]]:
        """Each row as a dict, with the named levels of a pandas index. Some columns hold `keys`."""
        columns = self.columns
        if self.pandas is not None:
            index = self.pandas.index
            taken = {name for name, _ in columns}
            levels = [name for name in index.names if name is not None and name not in taken]
            columns = [(name, _of_pandas(index.get_level_values(name))) for name in levels] + columns
        names = [str(name) for name, _ in columns]
        check_names(names)
        lists = [(as_keys if str(name) in keys else as_list)(cells) for name, cells in columns]
        return (dict(zip(names, row, strict=True)) for row in zip(*lists, strict=True))


def as_list(cells: Any) -> list[Any]:
    listed: list[Any] = cells if isinstance(cells, list) else cells.tolist()
    return listed


def as_keys(cells: Any) -> list[Any]:
    """Like `as_list`, but a narrow float stays one. Widened, a 0.1 would be another key."""
    is_narrow = isinstance(cells, np.ndarray) and cells.dtype.kind == "f" and cells.itemsize < 8
    return list(cells) if is_narrow else as_list(cells)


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
    if column.dtype.kind in "mM" and not hasattr(column.dtype, "pyarrow_dtype"):
        return _times.of_pandas(column)
    # pandas marks missing text and dates with NaN or NaT.
    return [None if gone else cell for cell, gone in zip(column.tolist(), column.isna(), strict=True)]


def _of_arrow(column: Any) -> Any:
    types = sys.modules["pyarrow"].types
    if types.is_timestamp(column.type) or types.is_duration(column.type):
        return Times(np.asarray(column), read_zone(getattr(column.type, "tz", None)))
    if types.is_time64(column.type) and column.type.unit == "ns":
        return _times.clock_times(column.cast("int64").to_pylist())
    if "[ns" in str(column.type) and types.is_nested(column.type):
        return [_of_arrow_scalar(cell) for cell in column]
    is_plain = any(test(column.type) for test in (types.is_integer, types.is_floating, types.is_boolean))
    return np.asarray(column) if is_plain and not column.null_count else column.to_pylist()


def _of_arrow_scalar(cell: Any) -> Any:
    """A nested cell, whose nanoseconds Arrow's own conversion would cut or refuse."""
    arrow = sys.modules["pyarrow"]
    if not cell.is_valid:
        return None
    if isinstance(cell, arrow.MapScalar):
        return [tuple(pair.values()) for pair in _of_arrow(cell.values)]
    if isinstance(cell, arrow.ListScalar):
        return as_list(_of_arrow(cell.values))
    if isinstance(cell, arrow.StructScalar):
        return {name: _of_arrow_scalar(member) for name, member in cell.items()}
    return as_list(_of_arrow(arrow.array([cell], cell.type)))[0]


def _back_to_pandas(table: Any) -> Any:
    """The frame that an Arrow table was made from, with the numbers that the table has now."""
    types, metadata = sys.modules["pyarrow"].types, table.schema.pandas_metadata
    numbers = {
        own.name for own in table.schema if types.is_integer(own.type) or types.is_floating(own.type)
    }
    for column in metadata["columns"]:
        # A column may have been replaced since, and would be cast to its old type.
        field = column.get("field_name", column["name"])
        if field in numbers and field not in metadata["index_columns"]:
            column["numpy_type"] = "object"
    table = table.replace_schema_metadata({"pandas": json.dumps(metadata)})
    return table.to_pandas(integer_object_nulls=True)


def _of_polars(column: Any) -> Any:
    dtype, polars = column.dtype, sys.modules["polars"]
    if isinstance(dtype, polars.Datetime | polars.Duration):
        return Times(column.to_numpy(), read_zone(getattr(dtype, "time_zone", None)))
    if isinstance(dtype, polars.Time):
        return _times.clock_times(column.to_physical().to_list())
    # Polars' own conversion cuts the nanoseconds of what is nested.
    if dtype.is_nested() and re.search(r"'ns'|\bTime\b", str(dtype)):
        if not isinstance(dtype, polars.Struct):
            return [None if cell is None else as_list(_of_polars(cell)) for cell in column]
        rows = Frame([(own.name, _of_polars(own)) for own in column.struct.unnest()]).rows(())
        return [None if is_null else row for row, is_null in zip(rows, column.is_null(), strict=True)]
    is_plain = dtype.is_float() or (dtype.is_integer() and not str(dtype).endswith("128"))
    return column.to_numpy() if is_plain and not column.null_count() else column.to_list()


def _of_numpy(column: Any) -> Any:
    if column.dtype.kind in "mM":
        return Times(np.ma.filled(column, column.dtype.type("NaT")))
    if np.ma.isMaskedArray(column):
        return column.tolist() if np.ma.is_masked(column) else _of_numpy(column.data)
    return column if _is_plain(column.dtype) else column.tolist()


def is_series(column: object) -> bool:
    """Whether it is a pandas Series, whose cells have labels."""
    return _is_from("pandas", "Series", column)


def is_column(data: object) -> bool:
    """Whether it is one of the packages' types for a single column."""
    kinds = [
        ("pandas", "Series"),
        ("polars", "Series"),
        ("pyarrow", "Array"),
        ("pyarrow", "ChunkedArray"),
    ]
    is_array = isinstance(data, np.ndarray) and data.ndim < 2
    return is_array or any(_is_from(package, kind, data) for package, kind in kinds)


def cells_of(column: Any) -> Any:
    """The cells of a column of any package, or `None` if it is not some cells in an order."""
    if is_series(column) or _is_from("pandas", "Index", column):
        return _of_pandas(column)
    if _is_from("polars", "Series", column):
        return _of_polars(column)
    if _is_from("pyarrow", "Array", column) or _is_from("pyarrow", "ChunkedArray", column):
        return _of_arrow(column)
    if isinstance(column, np.ndarray):
        return _of_numpy(column) if column.ndim == 1 else None
    is_unordered = isinstance(column, Mapping | set | frozenset)
    if is_unordered or isinstance(column, str | bytes) or not hasattr(column, "__iter__"):
        return None
    return list(column)


def frame_of(data: Any) -> Frame | None:
    """The table in the data, unless it is of no kind that holds one."""
    if is_series(data) or _is_from("polars", "Series", data):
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
            return frame_of(_back_to_pandas(table))
        return Frame(list(zip(table.column_names, map(_of_arrow, table.columns), strict=True)))
    if isinstance(data, np.ndarray):
        if data.dtype.names and data.ndim == 1:
            return Frame([(name, _of_numpy(data[name])) for name in data.dtype.names])
        if data.ndim != 2:
            raise InvalidError(f"an array needs 2 dimensions, rows and columns, not {data.ndim}")
        array = data if np.ma.isMaskedArray(data) else _by_columns(np.asarray(data))
        return Frame([(place, _of_numpy(array[:, place])) for place in range(data.shape[1])])
    return None


def _by_columns(array: Any) -> Any:
    """The same numbers, with each column's cells side by side.

    To copy one column at a time would read all of the rows' memory for each, so this copies tiles.
    """
    if not _is_plain(array.dtype) or array.flags.f_contiguous:
        return array
    turned = np.empty(array.shape, array.dtype, order="F")
    for top in range(0, array.shape[0], _TILE):
        for left in range(0, array.shape[1], _TILE):
            tile = np.s_[top : top + _TILE, left : left + _TILE]
            turned[tile] = array[tile]
    return turned


def frame_of_columns(columns: Mapping[Any, Any]) -> Frame:
    """A dict of columns. Series are aligned by their labels, as in `pandas.DataFrame(columns)`."""
    series = {name: column for name, column in columns.items() if is_series(column)}
    frame = Frame([], _joint_frame(series) if series else None)
    for name, column in columns.items():
        if name in series and not column.index.equals(frame.pandas.index):
            if len(series) < len(columns):
                raise InvalidError(
                    "the Series have different indexes, so the other columns match no one order: "
                    "make each of those a Series too"
                )
            # pandas would make floats of integers that gain a gap.
            has_gaps = len(column) < len(frame.pandas) and column.dtype.kind in "biu"
            column = (column.astype(object) if has_gaps else column).reindex(frame.pandas.index)
        cells = cells_of(column)
        if cells is None:
            raise TypeError(
                f"column {name!r} is of type {type(column).__name__}, and not a list of cells: give "
                "one, or for keys and values give key="
            )
        frame.columns.append((name, cells))
    return frame


def _joint_frame(series: Mapping[Any, Any]) -> Any:
    """An empty pandas frame whose index has the labels of all the Series."""
    pandas = sys.modules["pandas"]
    indexes = {id(column.index): column.index for column in series.values()}
    try:
        joint = pandas.DataFrame({place: pandas.Series(0, index) for place, index in indexes.items()})
    except (ValueError, TypeError) as cause:
        raise InvalidError(
            f"the Series cannot be aligned by their labels ({cause}): give them one index, or give "
            "each one's to_numpy() to join them by position"
        ) from None
    return joint.iloc[:, :0]


def read_parquet(path: Path) -> Any:
    if importlib.util.find_spec("pyarrow"):
        import pyarrow.parquet

        return pyarrow.parquet.read_table(path)
    if importlib.util.find_spec("polars"):
        import polars

        return polars.read_parquet(path)
    raise ImportError("reading Parquet needs pyarrow or polars: pip install pyarrow")
