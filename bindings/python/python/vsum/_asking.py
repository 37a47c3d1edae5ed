"""How to hide what is wanted."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from ._arguments import Path, is_path, whole, whole_or_none
from ._weights import Weights, catalogue_rows

Scheme: TypeAlias = Literal["auto", "star", "mixed", "listed", "everything", "bits", "point", "bins"]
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
    authenticate: bool = True

    def __post_init__(self) -> None:
        for name in ("colluding", "lying", "silent"):
            whole(name, getattr(self, name))
        if not isinstance(self.authenticate, bool):
            raise TypeError(f"authenticate must be True or False, not {self.authenticate!r}")
        whole_or_none("max_work", self.max_work)
        whole_or_none("max_memory", self.max_memory, most=2**50)

    def functions(self) -> Mapping[Any, Weights] | None:
        """The catalogue's functions by name, unless there is none or it is a file."""
        if self.catalogue is None or is_path(self.catalogue):
            return None
        return catalogue_rows(self.catalogue)
