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


def costs_of(fields: dict[str, Any]) -> Costs:
    return dataclasses.replace(Costs(**fields), rate=Fraction(fields["rate"]))


class Column(np.ndarray[Any, Any]):
    """A table's result where pandas is not installed: an array with the `attrs` of a Series."""

    attrs: dict[str, Any]

    def __array_finalize__(self, source: object) -> None:
        self.attrs = {}


def has_pandas() -> bool:
    return importlib.util.find_spec("pandas") is not None


def column_of(
    value: dict[str, Any],
    types: dict[str, str],
    exact: bool | None,
    index: Callable[[], Any],
    costs: Costs,
    origin: dict[str, Any],
) -> Any:
    """A Series, or without pandas a `Column`."""
    error = Decimal(value["greatest_error"])
    cells = _cells(value["units"], value["places"], _type_of(value, types, error, exact))
    if has_pandas():
        import pandas

        column = pandas.Series(cells, index=index().copy(), name=value["name"], copy=False)
    else:
        column = cells.view(Column)
    column.attrs.update(
        origin,
        greatest_error=float(error),
        scheme=costs.scheme,
        upload_bytes=costs.upload_bytes,
        download_bytes=costs.download_bytes,
    )
    return column


def _type_of(value: dict[str, Any], types: dict[str, str], error: Decimal, exact: bool | None) -> str:
    if exact is not None:
        return "decimal" if exact else "float64"
    if not value["is_sum"] and value["name"] in types:
        return types[value["name"]]
    kinds = set(types.values())
    if kinds == {"float64"}:
        return "float64"
    if value["places"] == 0 and kinds != {"decimal"}:
        return "int64"
    is_long = not error and int(np.abs(value["units"]).max(initial=0)) >= _FLOAT_UNITS
    return "decimal" if is_long or "decimal" in kinds else "float64"


def _cells(units: NDArray[np.int64], places: int, kind: str) -> NDArray[Any]:
    if kind == "int64" and places == 0:
        return units
    if kind == "decimal":
        # From text, since arithmetic would round to the caller's decimal context.
        return np.array([Decimal(f"{unit}e-{places}") for unit in units.tolist()], dtype=object)
    if places <= _EXACT_POWER:
        return units / float(10**places)
    return np.array([unit / 10**places for unit in units.tolist()])
