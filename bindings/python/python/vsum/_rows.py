"""Keyed rows, on their way into a store and out of it."""

import contextlib
import csv
import dataclasses
import ipaddress
import itertools
import math
import numbers
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NoReturn, TextIO, TypeAlias, TypeVar

import numpy as np

from . import _frames, _values
from ._arguments import Path
from ._errors import InvalidError
from ._releases import origin

_Address: TypeAlias = ipaddress.IPv4Address | ipaddress.IPv6Address
_Block: TypeAlias = ipaddress.IPv4Network | ipaddress.IPv6Network
Key: TypeAlias = str | bytes | int | float | Decimal | _Address | _Block
Row: TypeAlias = dict[str, Any]
_Item = TypeVar("_Item")


def _is_own_type(key: object, kind: str | None) -> bool:
    """Whether a key is of Python's own type for this kind, which prints as the kind is written."""
    if kind == "number":
        return isinstance(key, float | np.floating | Decimal)
    return kind == "ip" and isinstance(key, _Address | _Block)


def _written(key: object) -> str:
    """A key of Python's own type as text. A float gets the fewest digits that give it back."""
    if not isinstance(key, np.float16 | np.float32):
        return str(key)
    if np.spacing(abs(key)) > 1:
        raise InvalidError(
            f"the key {key} is a {key.dtype}, which cannot hold all of its digits: give the keys as "
            "whole numbers, Decimals or text"
        )
    return np.format_float_positional(key, trim="0")


def key_bytes(key: Key, kind: str | None) -> bytes:
    """A key as it is written. A whole number is its digits."""
    if isinstance(key, bytes | bytearray):
        return bytes(key)
    if isinstance(key, str) or _is_own_type(key, kind):
        return (key if isinstance(key, str) else _written(key)).encode(errors="surrogateescape")
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return b"%d" % int(key)
    raise TypeError(f"a key is text, bytes or a whole number, not {type(key).__name__}")


def keys_bytes(keys: Iterable[Key], kind: str | None) -> list[bytes]:
    return [key_bytes(key, kind) for key in many_keys(keys)]


def keys_to_look_up(keys: list[Key], kind: str | None) -> tuple[list[bytes], dict[int, str]]:
    """Each key as it is written, and the error of each that cannot be. An empty key takes its place."""
    written, errors = [], {}
    for place, key in enumerate(keys):
        try:
            written.append(key_bytes(key, kind))
        except (TypeError, UnicodeError, InvalidError) as error:
            is_missing = _values.is_missing(key) or (isinstance(key, float) and math.isnan(key))
            if isinstance(error, TypeError) and not is_missing:
                raise
            written.append(b"")
            errors[place] = "the key is missing" if is_missing else str(error)
    return written, errors


@dataclasses.dataclass(frozen=True)
class Keys:
    """Where rows have their keys, what those are, and the room that a store of them leaves."""

    name: str | None
    to: str | None
    kind: str | None
    spare: int | None = None
    as_written: bool = False
    allow_empty: bool = False


def many_keys(keys: Iterable[Key]) -> list[Key]:
    if isinstance(keys, str | bytes):
        raise TypeError("give a list of keys, not one key")
    return _frames.as_keys(_frames.cells_of(keys)) if _frames.is_column(keys) else list(keys)


def is_pairs(data: object) -> bool:
    """Whether the data maps keys to bytes, which are then stored as they are."""
    return (
        isinstance(data, Mapping)
        and bool(data)
        and all(isinstance(value, bytes) for value in data.values())
    )


def _rows_of(data: Any, keys: Keys) -> Iterable[Mapping[Any, Any]]:
    """The rows of a frame, of an iterable of dicts, or of a mapping from keys to rows or values."""
    key, frame = str(keys.name), _frames.frame_of(data)
    if frame is not None:
        return frame.rows((key, keys.to))
    if not isinstance(data, Mapping):
        rows: Iterable[Mapping[Any, Any]] = data
        return rows
    if isinstance(data.get(key), Iterable) and not isinstance(data[key], str | bytes | Mapping):
        return _frames.frame_of_columns(data).rows((key, keys.to))
    return (
        {key: name, **value} | {key: name} if isinstance(value, Mapping) else {key: name, "value": value}
        for name, value in data.items()
    )


@contextlib.contextmanager
def as_file(data: Any, keys: Keys, skip: list[str], near: Path, columns: list[str]) -> Iterator[str]:
    """The rows in a temporary file on the disk of `near`: JSON Lines, or CSV if there are `columns`.

    Cells in `skip` are written empty. The library leaves them out, and refuses a name that no row has.
    """
    folder = os.path.dirname(os.path.abspath(near))
    place = folder if os.access(folder, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix=".vsum-", dir=place) as hidden:
        path = os.path.join(hidden, "rows")
        with open(path, "w", encoding="utf-8", newline="") as file:
            rows = (_checked(row, number, keys, skip) for number, row in enumerate(_rows_of(data, keys)))
            if columns:
                _write_csv(file, rows, columns, skip)
            else:
                file.writelines(_values.dumps(row) + "\n" for row in rows)
        try:
            yield path
        except InvalidError as error:
            error.args = (str(error).replace(path, "the rows"),)
            raise


def _write_csv(file: TextIO, rows: Iterator[Row], columns: list[str], skip: list[str]) -> None:
    first = list(itertools.islice(rows, 1))
    header = columns + [name for row in first for name in row if name in skip and name not in columns]
    table = csv.writer(file, quoting=csv.QUOTE_ALL)
    table.writerow(header)
    for number, row in enumerate(itertools.chain(first, rows)):
        if not set(columns) <= set(row) <= {*columns, *skip}:
            raise InvalidError(f"row {number} has the columns {list(row)}, and the store has {columns}")
        table.writerow(row.get(name) for name in header)


def _checked(given: Any, number: int, keys: Keys, skip: list[str]) -> Row:
    if not isinstance(given, Mapping):
        raise TypeError(f"row {number} is of type {type(given).__name__}, and must be a dict")
    row = {str(name): None if str(name) in skip else cell for name, cell in given.items()}
    for key in (name for name in (keys.name, keys.to) if name and name not in skip):
        if key not in row and "." in key:
            # It is a path into the row, which the library follows.
            continue
        if key not in row:
            raise InvalidError(f"row {number} has no key {key!r}, but has {list(row)[:8]}")
        if _is_own_type(row[key], keys.kind):
            text = _written(row[key])
            row[key] = float(text) if isinstance(row[key], float | np.floating) else text
        elif isinstance(row[key], bool) or not isinstance(row[key], str | numbers.Integral | list):
            raise InvalidError(f"row {number} has the key {row[key]!r}: a key is text or a whole number")
    return row


class Rows(list[_Item]):
    """The result of a look-up: a list, whose `attrs["store_id"]` names the version that answered.

    From a published list, `attrs["release"]` is its `Release`.

    Unless the store's keys are exact text, `matches` has the stored entry that each row belongs to.

    `found` is a key's verdict. An invalid key has an `error`, and raises `InvalidError` if it is used as
    a list.
    """

    def __init__(self, items: Iterable[_Item] = (), attrs: Mapping[str, Any] | None = None) -> None:
        super().__init__(items)
        self.attrs = dict(attrs or {})
        self.matches: list[str] = []

    #: Why the key is invalid, if it is.
    error: str | None = None

    @property
    def found(self) -> bool | None:
        """Whether the key was found or is proven absent, or `None` if it is invalid."""
        return bool(self)


class _Invalid(Rows[Row]):
    """What an invalid key gets. It raises when used as a list, so that it cannot pass for absent."""

    @property
    def found(self) -> None:
        return None

    def refuse(self, *_: object) -> NoReturn:
        raise InvalidError(self.error)

    __len__ = __iter__ = __reversed__ = __contains__ = __getitem__ = refuse

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    def __reduce__(self) -> tuple[Any, ...]:
        return _Invalid, (), self.__dict__

    def __repr__(self) -> str:
        return f"<invalid key: {self.error}>"


def read_entries(keys: Iterable[Key], outcome: dict[str, Any]) -> Rows[Rows[Row]]:
    """The rows of each key, from the outcome of a look-up."""
    (columns, entries), attrs = outcome["value"], origin(outcome["store_id"], outcome["release"])

    def read(key: Key, found: dict[str, Any]) -> Rows[Row]:
        if found["error"] is not None:
            invalid = _Invalid((), attrs)
            invalid.error = found["error"]
            return invalid
        pairs = zip(found["matches"] or itertools.repeat(key), found["rows"], strict=False)
        rows = Rows((_read_row(stored_key, row, columns) for stored_key, row in pairs), attrs)
        rows.matches = found["matches"]
        return rows

    return Rows(itertools.starmap(read, zip(keys, entries, strict=True)), attrs)


def _read_row(key: Key, stored: Any, columns: list[str]) -> Row:
    if isinstance(stored, list):
        return dict(zip(columns, stored, strict=True))
    if isinstance(stored, str):
        row: Row = _values.loads(stored)
        return row
    return {"key": key, "value": stored} if isinstance(stored, bytes) else {"key": key}
