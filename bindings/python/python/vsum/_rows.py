"""Keyed rows, on their way into a store and out of it."""

import contextlib
import csv
import numbers
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

from . import _frames, _values
from ._arguments import Path, TextFile
from ._errors import InvalidError

Key: TypeAlias = str | bytes | int
Row: TypeAlias = dict[str, Any]
_Item = TypeVar("_Item")


def key_bytes(key: Key) -> bytes:
    """A key is exact text, and a whole number is its digits."""
    if isinstance(key, bytes | bytearray):
        return bytes(key)
    if isinstance(key, str):
        return key.encode(errors="surrogateescape")
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return b"%d" % int(key)
    raise TypeError(f"a key is text, bytes or a whole number, not {type(key).__name__}")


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
    rows: Iterable[Any], key: str, skip: list[str], near: Path, columns: list[str]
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
                row = _checked(given, number, key, skip)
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
        )


def _checked(given: Any, number: int, key: str, skip: list[str]) -> Row:
    if not isinstance(given, Mapping):
        raise TypeError(f"row {number} is of type {type(given).__name__}, and must be a dict")
    row = {str(name): cell for name, cell in given.items() if str(name) not in skip}
    if key not in row:
        raise InvalidError(f"row {number} has no key {key!r}, but has {list(row)[:8]}")
    if isinstance(row[key], bool) or not isinstance(row[key], str | numbers.Integral):
        raise InvalidError(f"row {number} has the key {row[key]!r}: a key is text or a whole number")
    return row


class Rows(list[_Item]):
    """The result of a look-up: a list, whose `attrs["store_id"]` names the version that answered."""

    def __init__(self, items: Iterable[_Item] = (), store_id: str = "") -> None:
        super().__init__(items)
        self.attrs = {"store_id": store_id}


def read_entries(keys: Iterable[Key], outcome: dict[str, Any]) -> Rows[Rows[Row]]:
    """The rows of each key, from the outcome of a look-up."""
    (columns, entries), store_id = outcome["value"], outcome["store_id"].hex()
    each = (
        Rows((_read_row(key, row, columns) for row in rows), store_id)
        for key, (_, rows) in zip(keys, entries, strict=True)
    )
    return Rows(each, store_id)


def _read_row(key: Key, stored: Any, columns: list[str]) -> Row:
    if isinstance(stored, list):
        return dict(zip(columns, stored, strict=True))
    if isinstance(stored, str):
        row: Row = _values.loads(stored)
        return row
    return {"key": key, "value": stored} if isinstance(stored, bytes) else {"key": key}
