"""Keyed rows, on their way into a store and out of it."""

import contextlib
import csv
import dataclasses
import ipaddress
import itertools
import numbers
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, TypeAlias, TypeVar

from . import _frames, _values
from ._arguments import Path, TextFile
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
        return isinstance(key, float | Decimal)
    return kind == "ip" and isinstance(key, _Address | _Block)


def key_bytes(key: Key, kind: str | None) -> bytes:
    """A key as it is written. A whole number is its digits."""
    if isinstance(key, bytes | bytearray):
        return bytes(key)
    if isinstance(key, str) or _is_own_type(key, kind):
        return (key if isinstance(key, str) else str(key)).encode(errors="surrogateescape")
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return b"%d" % int(key)
    raise TypeError(f"a key is text, bytes or a whole number, not {type(key).__name__}")


def keys_bytes(keys: Iterable[Key], kind: str | None) -> list[bytes]:
    return [key_bytes(key, kind) for key in many_keys(keys)]


@dataclasses.dataclass(frozen=True)
class Keys:
    """Where rows have their keys, what those are, and the room that a store of them leaves."""

    name: str | None
    to: str | None
    kind: str
    spare: int | None = None


def many_keys(keys: Iterable[Key]) -> list[Key]:
    if isinstance(keys, str | bytes):
        raise TypeError("give a list of keys, not one key")
    return list(keys)


def is_pairs(data: object) -> bool:
    """Whether the data maps keys to bytes, which are then stored as they are."""
    return (
        isinstance(data, Mapping)
        and bool(data)
        and all(isinstance(value, bytes) for value in data.values())
    )


def rows_of(data: Any, key: str) -> Iterable[Mapping[Any, Any]]:
    """The rows of a frame, of an iterable of dicts, or of a mapping from keys to rows or values."""
    frame = _frames.frame_of(data)
    if frame is not None:
        return frame.rows()
    if not isinstance(data, Mapping):
        rows: Iterable[Mapping[Any, Any]] = data
        return rows
    if isinstance(data.get(key), Iterable) and not isinstance(data[key], str | bytes | Mapping):
        return _frames.frame_of_columns(data).rows()
    return (
        {key: name, **value} | {key: name} if isinstance(value, Mapping) else {key: name, "value": value}
        for name, value in data.items()
    )


@contextlib.contextmanager
def as_file(
    rows: Iterable[Any], keys: Keys, skip: list[str], near: Path, columns: list[str], skip_invalid: bool
) -> Iterator[TextFile]:
    """The rows in a temporary file on the disk of `near`: JSON Lines, or CSV if there are `columns`."""
    folder = os.path.dirname(os.path.abspath(near))
    place = folder if os.access(folder, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix=".vsum-", dir=place) as hidden:
        path = os.path.join(hidden, "rows")
        with open(path, "w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, quoting=csv.QUOTE_ALL)
            table.writerows([columns] if columns else [])
            for number, given in enumerate(rows):
                row = _checked(given, number, keys, skip)
                if not columns:
                    file.write(_values.dumps(row) + "\n")
                elif set(row) == set(columns):
                    table.writerow(row[name] for name in columns)
                else:
                    raise InvalidError(
                        f"row {number} has the columns {list(row)}, and the store has {columns}"
                    )
        yield TextFile(
            path,
            delimiter="," if columns else None,
            encoding="utf-8",
            header_line=1 if columns else None,
            skip_invalid=skip_invalid,
        )


def _checked(given: Any, number: int, keys: Keys, skip: list[str]) -> Row:
    if not isinstance(given, Mapping):
        raise TypeError(f"row {number} is of type {type(given).__name__}, and must be a dict")
    row = {str(name): cell for name, cell in given.items() if str(name) not in skip}
    for key in (name for name in (keys.name, keys.to) if name is not None):
        if key not in row and "." in key:
            # It is a path into the row, which the library follows.
            continue
        if key not in row:
            raise InvalidError(f"row {number} has no key {key!r}, but has {list(row)[:8]}")
        if _is_own_type(row[key], keys.kind):
            row[key] = row[key] if isinstance(row[key], float) else str(row[key])
        elif isinstance(row[key], bool) or not isinstance(row[key], str | numbers.Integral | list):
            raise InvalidError(f"row {number} has the key {row[key]!r}: a key is text or a whole number")
    return row


class Rows(list[_Item]):
    """The result of a look-up: a list, whose `attrs["store_id"]` names the version that answered.

    From a published list, `attrs["release"]` is its `Release`.

    Unless the store's keys are exact text, `matches` has the stored entry that each row belongs to.
    """

    def __init__(self, items: Iterable[_Item] = (), attrs: Mapping[str, Any] | None = None) -> None:
        super().__init__(items)
        self.attrs = dict(attrs or {})
        self.matches: list[str] = []


def read_entries(keys: Iterable[Key], outcome: dict[str, Any]) -> Rows[Rows[Row]]:
    """The rows of each key, from the outcome of a look-up."""
    (columns, entries), attrs = outcome["value"], origin(outcome["store_id"], outcome["release"])

    def read(key: Key, found: dict[str, Any]) -> Rows[Row]:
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
