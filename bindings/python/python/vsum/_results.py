"""A request's costs, and its result in Python's types."""

import dataclasses
import importlib.util
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A float holds any number of this many units exactly enough to print it back.
_FLOAT_UNITS = 10**15
#: Ten to this power is the last that a float holds exactly.
_EXACT_POWER = 22


@dataclasses.dataclass(frozen=True)
class Costs:
    """What a request moves and asks of the nodes. None of it depends on what is wanted."""

    scheme: str
    #: The bytes of all the queries, and of all the answers.
    upload_bytes: int
    download_bytes: int
    #: Result over download, before padding and headers.
    rate: Fraction
    #: A node's multiplies for each stored symbol, or its adds if it multiplies nothing.
    work: float
    #: How many tags authenticate each result.
    tags: int = 0


def costs_of(fields: dict[str, Any]) -> Costs:
    return dataclasses.replace(Costs(**fields), rate=Fraction(fields["rate"]))


class Column(np.ndarray[Any, Any]):
    """A table's result where pandas is not installed: an array with the `attrs` of a Series."""

    attrs: dict[str, Any]

    def __array_finalize__(self, source: object) -> None:
        self.attrs = {}


def has_pandas() -> bool:
    return importlib.util.find_spec("pandas") is not None


@dataclasses.dataclass(frozen=True)
class Form:
    """What a request says of its result's types and names, beyond what its secret does."""

    is_sum: bool
    #: Whether a weight, or a column that has one, is a float.
    has_floats: bool = False
    #: What several sums are called.
    labels: Any = None


def table_of(
    value: dict[str, Any],
    form: Form,
    types: dict[str, str],
    exact: bool | None,
    index: Callable[[], Any],
    attrs: dict[str, Any],
) -> Any:
    """A Series or for a list of sums a frame; or without pandas a `Column`."""
    columns = value["columns"]
    cells = [_cells(own["units"], own["places"], _type_of(own, form, types, exact)) for own in columns]
    if not has_pandas():
        result = (np.column_stack(cells) if value["is_list"] else cells[0]).view(Column)
    else:
        import pandas

        if value["is_list"]:
            result = pandas.DataFrame(dict(enumerate(cells)), index=index().copy())
            result.columns = (
                [own["name"] for own in columns] if form.labels is None else form.labels.copy()
            )
        else:
            result = pandas.Series(cells[0], index=index().copy(), name=columns[0]["name"], copy=False)
    result.attrs.update(attrs, greatest_error=max(float(own["greatest_error"]) for own in columns))
    return result


def _type_of(column: dict[str, Any], form: Form, types: dict[str, str], exact: bool | None) -> str:
    if exact is not None:
        return "decimal" if exact else "float64"
    if not form.is_sum and column["name"] in types:
        return types[column["name"]]
    kinds = set(types.values())
    if form.has_floats or kinds == {"float64"}:
        return "float64"
    if column["places"] == 0 and kinds != {"decimal"}:
        return "int64"
    is_exact = not Decimal(column["greatest_error"])
    is_long = is_exact and int(np.abs(column["units"]).max(initial=0)) >= _FLOAT_UNITS
    return "decimal" if is_long or "decimal" in kinds else "float64"


def _cells(units: NDArray[np.int64], places: int, kind: str) -> NDArray[Any]:
    if kind == "int64" and places == 0:
        return units
    if kind == "decimal":
        # From text, since arithmetic would round to the caller's decimal context.
        return np.array([Decimal(f"{unit}e{-places}") for unit in units.tolist()], dtype=object)
    if places < 0:
        return np.array([float(unit * 10**-places) for unit in units.tolist()])
    if places <= _EXACT_POWER:
        return units / float(10**places)
    return np.array([unit / 10**places for unit in units.tolist()])
