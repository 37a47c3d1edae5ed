"""What is wanted and how to hide it, in the forms that the library takes."""

import dataclasses
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, Literal, TypeAlias

import numpy as np

from . import _frames
from ._arguments import Path, is_path, whole, whole_or_none
from ._errors import InvalidError

Scheme: TypeAlias = Literal["auto", "star", "mixed", "listed", "everything", "bits", "point", "bins"]
#: A mapping or a Series from names to weights, or a weight for each name in order.
Weights: TypeAlias = Any
#: A CSV file, a mapping from functions' names to their weights, or a frame with a function in each row.
Catalogue: TypeAlias = Path | Mapping[str, Weights] | Any


@dataclasses.dataclass(frozen=True)
class Privacy:
    scheme: Scheme = "auto"
    colluding: int = 1
    lying: int = 0
    silent: int = 0
    catalogue: Catalogue | None = None
    max_work: int | None = None
    max_memory: int | None = None
    basic_queries: bool = False

    def __post_init__(self) -> None:
        for name in ("colluding", "lying", "silent"):
            whole(name, getattr(self, name))
        whole_or_none("max_work", self.max_work)
        whole_or_none("max_memory", self.max_memory, most=2**50)

    def functions(self) -> Mapping[Any, Weights] | None:
        """The catalogue's functions by name, unless there is none or it is a file."""
        if self.catalogue is None or is_path(self.catalogue):
            return None
        frame: Any = self.catalogue
        if hasattr(frame, "iterrows"):
            return dict(frame.astype(object).iterrows())
        if not isinstance(self.catalogue, Mapping):
            raise TypeError("a catalogue is a path, a frame, or a dict from names to weights")
        return self.catalogue


def weights_of(weights: Weights, all_names: Any, round: int | None) -> SimpleNamespace:
    """`all_names` gives the store's names, for weights that have none."""
    if hasattr(weights, "items"):
        pairs = list(weights.items())
    elif isinstance(weights, str | bytes) or not hasattr(weights, "__iter__"):
        raise TypeError("weights are a dict from names to numbers, a Series, or a list")
    else:
        listed, names = list(weights), all_names()
        if len(listed) != len(names):
            raise InvalidError(f"there are {len(listed)} weights for {len(names)} names")
        pairs = list(zip(names, listed, strict=True))
    inexact = float | np.floating | Fraction
    return SimpleNamespace(
        pairs=[(str(name), _weight_text(weight)) for name, weight in pairs],
        round=whole_or_none("round", round, most=60),
        has_floats=any(isinstance(weight, inexact) for _, weight in pairs),
    )


def _weight_text(weight: Any) -> str:
    if isinstance(weight, Fraction):
        return str(Decimal(weight.numerator) / weight.denominator)
    return _frames.number_text(weight)
