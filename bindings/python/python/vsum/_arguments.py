"""Checks on the arguments that several calls share."""

import dataclasses
import operator
import os
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, Literal, TypeAlias

from . import _native
from ._errors import InvalidError

Path: TypeAlias = str | os.PathLike[str]
Field: TypeAlias = Literal["gf256", "p31", "p61"] | int
KeyKind: TypeAlias = Literal["text", "caseless", "hex", "host", "domain", "ip", "number"]

_ORDERS = {"gf256": 256, "p31": 2**31 - 1, "p61": 2**61 - 1}
_MOST_THREADS = 1024


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def order_of(field: Field) -> int:
    if isinstance(field, str) and field not in _ORDERS:
        raise InvalidError(f"the field is 'gf256', 'p31', 'p61' or a prime below 2**31, not {field!r}")
    return _ORDERS[field] if isinstance(field, str) else whole("field", field, most=2**61)


def whole(name: str, value: int, least: int = 0, most: int = 2**32 - 1) -> int:
    """The value, if it is a whole number in this range."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if not least <= number <= most:
        raise InvalidError(f"{name} must be from {least} to {most}, not {number}")
    return number


def whole_or_none(name: str, value: int | None, least: int = 0, most: int = 2**32 - 1) -> int | None:
    return None if value is None else whole(name, value, least, most)


def thread_count(threads: int | None) -> int | None:
    return whole_or_none("threads", threads, 1, _MOST_THREADS)


def names(given: Any) -> list[str]:
    """One name or several, as a list."""
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    return [str(name) for name in ([given] if is_one else given)]


@dataclasses.dataclass(frozen=True)
class TextFile:
    """A text file, and how to read it. What is `None` is worked out from the file."""

    path: Path
    delimiter: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    decimal_comma: bool | None = None
    missing_is_zero: bool = False
    missing_marks: Iterable[str] = ()
    labels: Iterable[str] = ()
    skip: Iterable[str] = ()
    comments: Iterable[str] = ()
    skip_invalid: bool = False
    numeric: Iterable[str] = ()
    header_rows: int | None = None

    def __post_init__(self) -> None:
        whole_or_none("header_line", self.header_line)
        whole_or_none("header_rows", self.header_rows)
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise InvalidError("a delimiter is one character")


@dataclasses.dataclass(frozen=True)
class Feed:
    """A feed's path, given in place of a store's. What is written there becomes its next release."""

    path: str
    sign: str
    password: str | None = dataclasses.field(repr=False)
    name: str | None
    number: int | None
    expires: timedelta | None
    nodes: int | None
    need: int | None
    field: int | None
    force: bool
    threads: int | None
    #: The feed at its last release, if it has one.
    last: _native.Store | None

    def __fspath__(self) -> str:
        return self.path
