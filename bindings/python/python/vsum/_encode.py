"""Makes a store from whatever holds the data."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Set
from typing import Any, Literal

from . import _frames, _native, _rows, _table, _values
from ._arguments import (
    Feed,
    Field,
    KeyKind,
    Path,
    TextFile,
    is_path,
    names,
    order_of,
    thread_count,
    whole,
    whole_or_none,
)
from ._errors import InvalidError
from ._store import Store
from ._table import Number

_TABLE_ENDINGS = (".csv", ".tsv", ".tab")
_PARQUET_ENDINGS = (".parquet", ".pq")

#: For each sort of input, the arguments that apply to it.
_TEXT = {"delimiter", "encoding", "header_line", "skip", "comment"}
_KEYS = {"kind", "spare", "as_written", "allow_empty"}
_ROWS = _KEYS | {"key", "to", "skip", "skip_invalid"}
_NUMBERS = {"round", "field", "missing", "labels", "skip"}
_APPLYING = {
    "a table in memory": _NUMBERS | {"infinity"},
    "a CSV table": _NUMBERS | _TEXT | {"decimal", "missing_marks", "numeric", "header_rows"},
    "a file of keyed rows": _TEXT | _ROWS,
    "a list of keys": _KEYS | {"lines", "encoding", "comment", "skip_invalid"},
    "keyed rows in memory": _ROWS,
    "keys in memory": _KEYS | {"key"},
    "files": {"records", "pack", "exclude", "exclude_optional", "follow_links"},
}
#: With no arguments but these, a feed reads a dump as it did the last.
_AS_BEFORE = _APPLYING["a CSV table"] | {"skip_invalid", "as_written"}


@dataclasses.dataclass(frozen=True)
class _Target:
    path: Path
    force: bool
    nodes: int
    need: int
    field: int
    threads: int | None


@dataclasses.dataclass(frozen=True)
class _Search:
    exclude: list[str]
    exclude_optional: list[str]
    follow_links: bool


def _are_text_files(data: Any) -> bool:
    """Whether the library reads the data itself. Plain strings in a list may be keys instead."""
    if isinstance(data, list | tuple):
        return bool(data) and all(isinstance(own, os.PathLike) for own in data)
    return is_path(data) and not os.fspath(data).lower().endswith(_PARQUET_ENDINGS)


def encode(
    data: Any,
    path: Path,
    nodes: int = 3,
    need: int = 2,
    key: str | int | None = None,
    round: int | None = None,
    *,
    kind: KeyKind | None = None,
    to: str | int | None = None,
    comment: str | Iterable[str] = (),
    skip_invalid: bool = False,
    as_written: bool = False,
    allow_empty: bool = False,
    field: Field | None = None,
    missing: Number | None = None,
    infinity: Number | None = None,
    labels: str | Iterable[Any] = (),
    numeric: str | Iterable[Any] = (),
    skip: str | Iterable[Any] = (),
    spare: int | None = None,
    lines: bool = False,
    table: bool | None = None,
    records: int | None = None,
    pack: bool = False,
    exclude: str | Iterable[str] = (),
    exclude_optional: str | Iterable[str] = (),
    follow_links: bool = False,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    header_rows: int | None = None,
    decimal: Literal[".", ","] | None = None,
    missing_marks: str | Iterable[str] = (),
    force: bool = False,
    threads: int | None = None,
) -> Store:
    """Codes data onto `nodes` shards in the folder `path`, of which any `need` hold all of it.

    **Tables** can be summed: a pandas or Polars frame, an Arrow table, a 2-D array, a dict of
    columns, or a Parquet or CSV file. Integers and Decimals stay exact. Each column of floats is
    rounded to as many places as leave room for weights, and `Store.greatest_error` says by how much. A
    pandas index, or else a first column of text, becomes labels, which are **public**. Any other column
    without numbers must be in `labels` or `skip`. A dict of Series is aligned by their labels.

    **Keyed rows** can be looked up: with `key`, any of those tables, a JSON Lines file, an iterable
    of dicts, or a dict from keys to rows or values. A `set` is a set of keys, and a dict of `bytes`
    values needs no `key`.

    **Lists** can be looked up too: with `kind` and no `key`, any iterable of entries, or a file as
    people publish them, such as a hosts file, adblock rules, CIDR blocks or `HASH:count`.

    **Files** can be fetched: a folder, any other file, or a list of paths.

    Args:
        key: The column whose text or whole number is each row's key. In JSON it may be a path, such as
            "affected.package.name".
        kind: What the keys are. That decides which spellings are one key, and whether a look-up
            finds the domains, blocks or ranges that hold it. By default they are exact text, and are
            refused if they look like another kind or like a mistake. "text" settles that.
        to: The column with the last of each range of addresses or numbers, whose first is in `key`.
            "" says that the rows are no ranges.
        comment: The marks that start a comment in a file. A list with a `kind` has the usual ones.
        skip_invalid: Leave out lines that are no entries, with a warning that counts them.
        as_written: Take keys and cells as they are written, although they look like a mistake.
        allow_empty: Allow a keyed store with no keys.
        round: Round every number to so many decimal places, half to even.
        field: A table's field: "p61", the default; "p31", at half the size; or a smaller prime.
        missing: What NaN and missing cells stand for. In a CSV file it can only be 0.
        infinity: What infinity stands for; its negative stands for minus infinity.
        labels: Columns to keep as public labels.
        numeric: Columns of a CSV file that are numbers, although they have leading zeros.
        skip: Columns to leave out. Each must be there, and `Store.update` leaves them out too.
        spare: Room for updates to a keyed store, in percent. The default is 5.
        lines: Read a file as a set, with a key on each line.
        table: Whether a file is a table. By default its name's ending tells.
        records: Cut one file into records of so many bytes, named 0, 1, 2 and so on.
        pack: Pack files of different sizes together to save padding. They cannot be summed.
        exclude: Globs of files and folders to leave out. Each must match something.
        exclude_optional: Such globs that may match nothing.
        follow_links: Also store what links lead to outside the folders given.
        delimiter, encoding, header_line, header_rows, decimal, missing_marks: How to read a CSV file,
            where the file itself does not show it. `header_line=0` says that it has no header.
        force: Replace the store in `path`.
        threads: By default, one for each core.
    """
    missing, infinity = _table.stand_in("missing", missing), _table.stand_in("infinity", infinity)
    options = {
        "key": key, "round": round, "field": field, "missing": missing, "infinity": infinity,
        "labels": names(labels), "skip": names(skip), "spare": spare, "lines": lines,
        "records": records, "pack": pack, "exclude": names(exclude), "delimiter": delimiter,
        "encoding": encoding, "header_line": header_line, "decimal": decimal,
        "missing_marks": names(missing_marks), "kind": kind, "to": to, "comment": names(comment),
        "skip_invalid": skip_invalid, "as_written": as_written, "allow_empty": allow_empty,
        "numeric": names(numeric), "header_rows": header_rows, "follow_links": follow_links,
        "exclude_optional": names(exclude_optional),
    }  # fmt: skip
    given = {
        name
        for name, value in options.items()
        if value is not None and value is not False and value != []
    }
    round, spare = whole_or_none("round", round, most=60), whole_or_none("spare", spare, most=1000)
    last = path.last if isinstance(path, Feed) and table is None and given <= _AS_BEFORE else None
    is_as_before = last is not None and _are_text_files(data)
    if (
        last is not None
        and not is_as_before
        and (summary := last.manifest().summary())["kind"] == "keyed"
    ):
        key, to, kind = summary["key"], summary["to"], summary["key_kind"]
        skip = list(dict.fromkeys(names(skip) + last.skipped()))
    key_name, to_name = (None if name is None else str(name) for name in (key, to))
    keys = _rows.Keys(key_name, to_name, kind, spare, bool(as_written), bool(allow_empty))
    is_list = kind is not None and key is None

    def target(what: str, field: Field = "gf256") -> _Target | Feed:
        if unused := sorted(given - _APPLYING[what]):
            raise InvalidError(f"{unused[0]} does not apply to {what}")
        if isinstance(path, Feed):
            return path
        code = whole("nodes", nodes), whole("need", need)
        return _Target(os.fspath(path), bool(force), *code, order_of(field), thread_count(threads))

    wants_files = table is False or records is not None or pack
    if is_path(data) and os.fspath(data).lower().endswith(_PARQUET_ENDINGS) and not wants_files:
        data = _frames.read_parquet(data)
    if is_path(data) or is_as_before:
        if decimal not in (None, ".", ","):
            raise InvalidError(f"decimal is '.' or ',', not {decimal!r}")
        if missing not in (None, 0):
            raise InvalidError("in a CSV file a missing cell can only stand for 0: read it into a frame")
        comma = None if decimal is None else decimal == ","
        marks = names(missing_marks)
        file = TextFile(
            data,
            delimiter,
            encoding,
            header_line,
            comma,
            missing == 0,
            marks,
            names(labels),
            names(skip),
            names(comment),
            bool(skip_invalid),
            names(numeric),
            header_rows,
        )
        if is_as_before:
            files = [dataclasses.replace(file, path=own) for own in ([data] if is_path(data) else data)]
            made = _native.publish_as_before(path, files, round, bool(as_written))
            return Store._made(made, path, threads)
        is_csv = os.fspath(data).lower().endswith(_TABLE_ENDINGS) and not os.path.isdir(data)
        if lines or is_list:
            return Store._made(
                _native.encode_keyed(target("a list of keys"), file, None, keys), path, threads
            )
        if key is not None:
            return Store._made(
                _native.encode_keyed(target("a file of keyed rows"), file, keys.name, keys),
                path,
                threads,
            )
        if table or (is_csv and not wants_files):
            return Store._made(
                _native.encode_csv(target("a CSV table", field or "p61"), file, round),
                path,
                threads,
            )
        data = [data]

    if is_list and not (isinstance(data, Set) or _rows.is_pairs(data)):
        is_array = getattr(data, "ndim", None) == 1 or _frames.is_column(data)
        if isinstance(data, Mapping) or (not is_array and _frames.frame_of(data) is not None):
            raise InvalidError("give key= to say which column has the keys")
        made = _native.encode_pairs(target("keys in memory"), _rows.keys_bytes(data, kind), None, keys)
    elif isinstance(data, list | tuple) and data and all(map(is_path, data)) and key is None:
        if records is not None and pack:
            raise InvalidError("give records or pack, not both")
        size = whole_or_none("records", records, 1, 2**50)
        search = _Search(names(exclude), names(exclude_optional), bool(follow_links))
        made = _native.encode_files(target("files"), data, search, size, bool(pack))
    elif isinstance(data, Set) or _rows.is_pairs(data):
        values = list(data.values()) if isinstance(data, Mapping) else None
        made = _native.encode_pairs(target("keys in memory"), _rows.keys_bytes(data, kind), values, keys)
    elif key is not None:
        where = target("keyed rows in memory")
        with _rows.as_file(data, keys, names(skip), path, []) as rows:
            file = TextFile(rows, skip=names(skip), skip_invalid=bool(skip_invalid))
            made = _native.encode_keyed(where, file, keys.name, keys)
    else:
        frame = _frames.frame_of_columns(data) if isinstance(data, Mapping) else _frames.frame_of(data)
        if frame is None:
            raise TypeError(
                f"{type(data).__name__} is not a frame, an array or a path; for rows, give key="
            )
        where = target("a table in memory", field or "p61")
        found = _table.table_of(frame, names(labels), names(skip), _table.StandIns(missing, infinity))
        metadata = _values.dumps({"python": 1} | found.metadata)
        made = _native.encode_table(where, found.numbers, found.labels, round, metadata)
    return Store._made(made, path, threads)
