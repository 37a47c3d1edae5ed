"""Weights as people have them: one sum's, many sums', or a catalogue's."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from . import _frames
from ._arguments import whole_or_none
from ._errors import InvalidError
from ._table import number_text

#: A mapping or a Series from names to weights, or a weight for each name in order.
Weights: TypeAlias = Any
#: A frame's column, with its label.
_Column: TypeAlias = tuple[Any, list[Any]]


@dataclasses.dataclass(frozen=True)
class Sum:
    """One sum's weights, as the library takes them."""

    names: list[str] = dataclasses.field(repr=False)
    #: Floats go as they are, since writing them out here would take longer than a small table's sum.
    weights: list[float] | list[str] = dataclasses.field(repr=False)
    round: int | None
    has_floats: bool


@dataclasses.dataclass(frozen=True)
class Many:
    """The weights of several sums."""

    #: What the results are called: a list, or a pandas index.
    labels: Any
    each: list[Weights] = dataclasses.field(repr=False)


class _Pairs(list[tuple[Any, Any]]):
    """Names and their weights. Unlike a dict it keeps a repeated name, for the library to refuse."""

    def items(self) -> list[tuple[Any, Any]]:
        return self


def one_sum(weights: Weights, all_names: Callable[[], list[str]], round: int | None) -> Sum:
    """`all_names` gives the store's names, for weights that have none."""
    if hasattr(weights, "items"):
        pairs = list(weights.items())
        names, listed = [str(name) for name, _ in pairs], [weight for _, weight in pairs]
    elif isinstance(weights, Set):
        raise TypeError(
            "a set has no order and no weights: give a dict from names to numbers, such as "
            "dict.fromkeys(names, 1)"
        )
    elif (cells := _frames.cells_of(weights)) is None:
        raise TypeError("weights are a dict from names to numbers, a Series, a list, or a frame")
    else:
        listed, names = _frames.as_list(cells), all_names()
        if len(listed) != len(names):
            raise InvalidError(
                f"there are {len(listed)} weights for {len(names)} names: give one for each of "
                "store.names, or give them by name"
            )
    kinds = set(map(type, listed))
    are_plain_floats = kinds == {float} and all(map(math.isfinite, listed))
    return Sum(
        names,
        listed if are_plain_floats else list(map(_text, listed)),
        whole_or_none("round", round, most=60),
        any(issubclass(kind, float | np.floating | Fraction) for kind in kinds),
    )


def _text(weight: Any) -> str:
    # Most whole numbers are plain, and the checks for the other kinds are slow.
    if type(weight) is int and weight.bit_length() <= 64:
        return str(weight)
    if isinstance(weight, Fraction):
        return str(Decimal(weight.numerator) / weight.denominator)
    return number_text(weight)


def many_sums(weights: Any, all_names: Callable[[], list[str]]) -> Many | None:
    """The sums in a frame, a 2-D array or a dict of weights, with a column for each; or else `None`."""
    if isinstance(weights, Mapping):
        is_nested = all(hasattr(inner, "items") for inner in weights.values())
        return Many(list(weights), list(weights.values())) if weights and is_nested else None
    frame = None if _frames.is_column(weights) else _frames.frame_of(weights)
    if frame is None:
        return None
    names, columns = _names_apart(frame, has_index=frame.has_named_rows)
    if names is None and not isinstance(weights, np.ndarray):
        _refuse_names_as_numbers(columns, all_names())
    each = [cells if names is None else _Pairs(zip(names, cells, strict=True)) for _, cells in columns]
    is_whole = frame.pandas is not None and len(columns) == len(frame.columns)
    return Many(frame.pandas.columns if is_whole else [label for label, _ in columns], each)


def catalogue_rows(catalogue: Any) -> Mapping[Any, Weights]:
    """The functions in a dict, or in a frame with a row for each."""
    if isinstance(catalogue, Mapping):
        return catalogue
    frame = None if _frames.is_column(catalogue) else _frames.frame_of(catalogue)
    if frame is None:
        raise TypeError("a catalogue is a path, a frame, or a dict from names to weights")
    labels, columns = _names_apart(frame, has_index=frame.pandas is not None)
    names = [name for name, _ in columns]
    rows = [
        _Pairs(zip(names, row, strict=True)) for row in zip(*(own for _, own in columns), strict=True)
    ]
    labels = list(range(len(rows))) if labels is None else labels
    if len(set(labels)) < len(labels):
        raise InvalidError("two of the catalogue's functions have one name: rename one")
    return dict(zip(labels, rows, strict=True))


def _names_apart(frame: _frames.Frame, has_index: bool) -> tuple[list[Any] | None, list[_Column]]:
    """The rows' names, from the index or else a column of text; and the columns of weights."""
    columns = [(label, _frames.as_list(cells)) for label, cells in frame.columns]
    for place, (_, cells) in enumerate(columns):
        if not has_index and any(issubclass(kind, str) for kind in set(map(type, cells))):
            return cells, columns[:place] + columns[place + 1 :]
    return None if frame.pandas is None else list(frame.pandas.index), columns


def _refuse_names_as_numbers(columns: list[_Column], names: list[str]) -> None:
    """Such a column would be taken for weights, and the real weights would go to the wrong names."""
    for label, cells in columns:
        texts = list(map(str, cells))
        if texts != names and set(texts) == set(names):
            raise InvalidError(
                f"column {label!r} may hold names or weights: cast it to text if it has the names, "
                "or give the frame's to_numpy() to match its rows with store.names by position"
            )
