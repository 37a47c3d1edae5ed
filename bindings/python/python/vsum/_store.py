"""A store, on this machine or on remote nodes."""

from __future__ import annotations

import copy
import dataclasses
import functools
import os
import pathlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Literal

from . import _index, _native, _results, _rows, _source, _weights
from ._arguments import KeyKind, Path, TextFile, is_path, names, thread_count, whole, whole_or_none
from ._asking import Privacy
from ._contents import Contents
from ._errors import InvalidError, warn
from ._releases import Release, origin, release_of
from ._results import Costs, Form
from ._rows import Key, Row, Rows
from ._weights import Weights


@dataclasses.dataclass(frozen=True)
class Problem:
    """Something wrong with one of a store's files."""

    path: pathlib.Path
    #: The node whose shard it is, or `None` for the manifest.
    node: int | None
    cause: str


@dataclasses.dataclass(frozen=True)
class Request:
    """A request whose queries you carry to the nodes yourself.

    Send `queries[i]` to node i and to nobody else. Receive every answer, and close every
    connection, before you call `Store.decode`.
    """

    queries: list[bytes] = dataclasses.field(repr=False)
    #: Whoever reads this, or all of the queries, learns what you asked for.
    secret: bytes = dataclasses.field(repr=False)
    costs: Costs
    _form: Form | None = dataclasses.field(default=None, repr=False, compare=False)


def _form_of_get(_: Contents) -> Form:
    return Form(is_sum=False)


def _function(**given: Any) -> _native.Function:
    return _native.Function(SimpleNamespace(**given))


def _many_names(many: Iterable[Any]) -> list[str]:
    if isinstance(many, str | bytes):
        raise TypeError("give the names as a list: one name goes to get")
    return [str(name) for name in many]


class Store:
    """Coded data that can be asked privately. `vsum.encode` and `vsum.open` make one.

    A store that is opened without `nodes` answers from its own shards, in this process. That hides
    nothing from this machine, and is for trying things out. Threads may share a store.

    A pickle of a store says where it is and how to ask it, and opens it again at its first use. It has
    no tokens and no URL's query: `using(tokens=...)` gives the tokens back.
    """

    #: What was left out of the data when it was encoded or updated, and out of the catalogue.
    notes: list[str]

    def __init__(
        self,
        name: Path,
        source: _source.Source,
        privacy: Privacy,
        threads: int | None,
        made: _native.Store | None = None,
        warns: bool = True,
    ) -> None:
        self._name = os.fspath(name)
        self._source = source
        self._privacy = privacy
        self._threads = thread_count(threads)
        self._connected: _source.Shards | None = made
        self._latest: Contents | None = None
        notes = self._shards.notes() if isinstance(self._shards, _native.Store) else []
        self._own_notes = [note["line"] for note in notes]
        warn(note for note in notes if warns and note["is_warning"])
        self._check_privacy()

    @classmethod
    def _made(
        cls,
        store: _native.Store,
        path: Path,
        threads: int | None,
        privacy: Privacy | None = None,
        warns: bool = True,
    ) -> Store:
        source = _source.Folder(str(pathlib.Path(path).absolute()))
        return cls(path, source, privacy or Privacy(), threads, store, warns)

    def __getstate__(self) -> dict[str, Any]:
        source, privacy = self._pinned_source(), self._privacy
        if isinstance(source, _source.Nodes):
            source = source.without_secrets()
        if isinstance(privacy.catalogue, str | os.PathLike):
            privacy = dataclasses.replace(privacy, catalogue=pathlib.Path(privacy.catalogue).absolute())
        return self.__dict__ | {
            "_source": source,
            "_privacy": privacy,
            "_connected": None,
            "_latest": None,
        }

    def __copy__(self) -> Store:
        """Unlike a pickle, a copy keeps the tokens."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __deepcopy__(self, memo: object) -> Store:
        return copy.copy(self)

    def __repr__(self) -> str:
        things = {"table": "columns", "keyed": "keys"}.get(self.kind, self.kind)
        return f"<vsum.Store {self._name!r}: {len(self)} {things} on a ({self.nodes},{self.need}) code>"

    def __len__(self) -> int:
        """The number of columns, files, records or keys."""
        return int(self._contents.summary["count"])

    def __bool__(self) -> bool:
        return True

    def __contains__(self, key: Any) -> bool:
        """Whether a private look-up finds a key. Other stores' names are public, and need no request."""
        return (
            bool(self.lookup(key)) if self.kind == "keyed" else self._confirmed().manifest.has(str(key))
        )

    def __getitem__(self, key: Any) -> Any:
        """Like `get`, or in a keyed store `lookup`. What is not there raises `KeyError`."""
        if self.kind == "keyed":
            if rows := self.lookup(key):
                return rows
        elif isinstance(key, list | slice):
            raise TypeError("give one name: for several, use get_many, or sum with a frame of weights")
        else:
            try:
                return self.get(key)
            except InvalidError:
                if self._contents.manifest.has(str(key)):
                    raise
        raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        if self.kind == "keyed":
            raise TypeError("a keyed store does not list its keys: ask for one with lookup")
        return iter(self.names)

    @property
    def kind(self) -> Literal["table", "files", "records", "keyed"]:
        """What the store was made from."""
        kind: Literal["table", "files", "records", "keyed"] = self._contents.summary["kind"]
        return kind

    @property
    def key_kind(self) -> KeyKind | None:
        """What the keys are, if the store is keyed."""
        kind: KeyKind | None = self._contents.summary["key_kind"]
        return kind

    @property
    def id(self) -> str:
        """The store's random id, which is new with each version. It changes when the store moves on."""
        return bytes(self._contents.summary["store_id"]).hex()

    @property
    def release(self) -> Release | None:
        """The release in use, if a profile or a feed was opened. Each result has its own in `attrs`."""
        return release_of(self._shards.release())

    @property
    def checksum(self) -> str:
        """The checksum of the manifest. Whoever gives it to `vsum.open` gets this very version."""
        return self._contents.manifest.checksum().hex()

    @property
    def nodes(self) -> int:
        """N, the number of shards."""
        return int(self._contents.summary["nodes"])

    @property
    def need(self) -> int:
        """K, the number of shards that hold all of the data between them."""
        return int(self._contents.summary["need"])

    @property
    def names(self) -> list[str]:
        """The columns of numbers, files or records that `get` and `sum` take."""
        return self._contents.manifest.names()

    @property
    def labels(self) -> dict[str, list[Any]]:
        """A table's public columns: the levels of its index, and its other columns of text."""
        labels = self._contents.manifest.labels()
        specs = self._contents.metadata.get("labels") or [{"form": "text"}] * len(labels)
        pairs = zip(labels, specs, strict=True)
        return {name: _index.read_values(spec, texts) for (name, texts), spec in pairs}

    @property
    def round(self) -> int | None:
        """The decimal places that a table was rounded to, if it was: the fewest, if columns differ."""
        places: int | None = self._contents.summary["round"]
        return places

    @property
    def greatest_error(self) -> float:
        """The most by which rounding changed a cell. A result has its own in `attrs`."""
        return float(self._contents.summary["greatest_error"])

    def using(self, *, tokens: Sequence[str | None] | None = None, **privacy: Any) -> Store:
        """The same store with other privacy settings or tokens, which are those of `vsum.open`."""
        other = copy.copy(self)
        other._privacy = dataclasses.replace(self._privacy, **privacy)
        if tokens is not None:
            source = self._pinned_source()
            if not isinstance(source, _source.Nodes):
                raise InvalidError("tokens are for a store that was opened with nodes")
            other._source, other._connected = dataclasses.replace(source, tokens=tokens), None
        other._check_privacy()
        return other

    def sum(
        self,
        weights: Weights | str,
        *,
        round: int | None = None,
        exact: bool | None = None,
        **privacy: Any,
    ) -> Any:
        """A weighted sum of columns or files, or many in one request, and no node learns the weights.

        A table's result is a Series with the frame's index, and for many sums a frame, as from
        `table @ weights`. `attrs["greatest_error"]` bounds what rounding can have changed. Without
        pandas it is a `Column`. Files give bytes, or a list of them.

        Args:
            weights: A dict or a Series from names to weights, in which a name left out has weight
                0; a list with a weight for each of `names`, except with a profile; or the name of a
                catalogue's function. Floats are rounded only if the sum would not fit otherwise.
                For many sums, a frame or a 2-D array with a column for each sum and a row for each
                name, or a dict of dicts. Unless a frame's index has the names, its column of text does.
                The nodes see how many sums there are.
            round: Round every weight to so many decimal places.
            exact: True gives Decimals, and False floats. By default, floats come where a weight or its
                column is one. Otherwise integers give integers, and Decimals come where the table has
                them or a float would lose exact digits.
            privacy: Settings of `vsum.open`, such as `colluding=2`, for this request alone.
        """
        store = self.using(**privacy) if privacy else self
        wanted, form = store._sums_of(weights, round)
        return store._fetch(wanted, form, exact)

    def get(self, name: Any, *, exact: bool | None = None, **privacy: Any) -> Any:
        """One column, as for `sum`, or the bytes of one file or record. No node learns which."""
        store = self.using(**privacy) if privacy else self
        return store._fetch(_function(name=str(name)), _form_of_get, exact)

    def get_many(self, names: Iterable[Any], **privacy: Any) -> list[bytes]:
        """The bytes of each of some files or records, in one request. The nodes see how many."""
        wanted = _many_names(names)
        if not wanted:
            return []
        store = self.using(**privacy) if privacy else self
        return list(store._fetch(_function(names=wanted), _form_of_get, None))

    def lookup(self, key: Key, **privacy: Any) -> Rows[Row]:
        """A key's rows as dicts, or none if it is proven absent. No node learns the key.

        A set gives `[{"key": key}]`, and bytes come as `{"key": key, "value": ...}`. The list's
        `attrs["store_id"]` names the version that answered, and for a published list
        `attrs["release"]` has the name, number and age of the release.

        With a `key_kind` other than "text", the rows are those of every entry that holds the key,
        narrowest first. `"key"` and the list's `matches` then have those entries in their normal form.
        A key that is not of the kind is an `InvalidError`.
        """
        [rows] = self.lookup_many([key], **privacy)
        if rows.error is not None:
            raise InvalidError(rows.error)
        return rows

    def lookup_many(self, keys: Iterable[Key], **privacy: Any) -> Rows[Rows[Row]]:
        """Like `lookup` for each key in turn, in one round trip. The nodes see how many there are.

        An invalid key costs the others nothing. Its element has `found=None` and an `error`.
        """
        keys = _rows.many_keys(keys)
        if not keys:
            return Rows([], origin(bytes.fromhex(self.id), self._shards.release()))
        store = self.using(**privacy) if privacy else self
        written, errors = _rows.keys_to_look_up(keys, self.key_kind)
        outcome = store._client().lookup(store._shards, written)
        warn(outcome["notes"])
        for place, error in errors.items():
            outcome["value"][1][place]["error"] = error
        return _rows.read_entries(keys, outcome)

    def explain(
        self, of: Literal["sum", "get", "lookup"] | None = None, *, count: int = 1, **privacy: Any
    ) -> dict[str, Costs]:
        """The costs of each scheme that can serve, and under "auto" those of the one it picks.

        `of` is the kind of request: by default a sum for a table, one key, or else one `get`.
        `count` is how many keys, files, records or sums are asked for at once.
        """
        kind = of or {"table": "sum", "keyed": "lookup"}.get(self.kind, "get")
        if kind not in ("sum", "get", "lookup"):
            raise InvalidError(f"of is 'sum', 'get' or 'lookup', not {of!r}")
        whole("count", count, most=10_000_000)
        wanted: object
        if kind == "lookup":
            wanted = SimpleNamespace(keys=[b""] * count)
        elif kind == "get":
            name = "0" if self.kind == "records" else next(iter(self.names), "")
            wanted = _function(name=name) if count == 1 else _function(names=[name] * count)
        else:
            zero = self._one_sum({}, None)
            wanted = _function(weights=zero) if count == 1 else _function(sums=[("", zero)] * count)
        store = self.using(**privacy)
        all_costs = {"auto": _results.costs_of(store.using(scheme="auto")._client().costs(wanted))}
        for scheme in _native.schemes():
            if scheme == "listed" and kind == "sum" and store._privacy.catalogue is None:
                continue
            others = {} if scheme == "listed" else {"catalogue": None}
            try:
                costs = store.using(scheme=scheme, **others)._client().costs(wanted)
            except InvalidError:
                continue
            all_costs[scheme] = _results.costs_of(costs)
        return all_costs

    def query(
        self,
        weights: Weights | str | None = None,
        *,
        name: Any = None,
        names: Iterable[Any] | None = None,
        key: Key | None = None,
        keys: Iterable[Key] | None = None,
        round: int | None = None,
        **privacy: Any,
    ) -> Request:
        """The queries for a `sum`, `get`, `get_many`, `lookup` or `lookup_many`, given its argument.

        `Shard.answer` answers them, and `decode` gives the result.
        """
        if [weights is None, name is None, names is None, key is None, keys is None].count(False) != 1:
            raise TypeError("give one of weights, name, names, key and keys")
        store = self.using(**privacy)
        wanted: object
        form: Callable[[Contents], Form] = _form_of_get
        if weights is not None:
            wanted, form = store._sums_of(weights, round)
        elif name is not None:
            wanted = _function(name=str(name))
        elif names is not None:
            wanted = _function(names=_many_names(names))
        else:
            listed = [key] if key is not None else keys if keys is not None else ()
            wanted = SimpleNamespace(keys=_rows.keys_bytes(listed, self.key_kind))
        contents = store._confirmed()
        queries, secret, costs = store._client(contents).request(wanted)
        return Request(queries, secret, _results.costs_of(costs), form(contents))

    def decode(
        self,
        request: Request | bytes,
        answers: Iterable[bytes | None],
        *,
        exact: bool | None = None,
    ) -> Any:
        """The checked result of a request, or of its secret, from the answers in any order.

        `None` stands for a node that did not answer. Keys give a list of rows for each key.
        """
        secret = request.secret if isinstance(request, Request) else bytes(request)
        given = [bytes(answer) for answer in answers if answer is not None]
        outcome = _native.decode(self._shards, secret, given, self._threads)
        value = outcome["value"]
        if not isinstance(value, tuple):
            is_sum = isinstance(value, dict) and (
                value["is_list"] or value["columns"][0]["name"] == "sum"
            )
            form = request._form if isinstance(request, Request) else None
            return self._contents.result(outcome, form or Form(is_sum), exact)
        warn(outcome["notes"])
        keys = (found["key"].decode(errors="surrogateescape") for found in value[1])
        return _rows.read_entries(keys, outcome)

    def verify(self) -> list[Problem]:
        """Reads every byte, and lists each file that is damaged, missing or out of place."""
        return [Problem(*found) for found in self._local().verify(self._threads)]

    def repair(self) -> list[Problem]:
        """Rewrites the files that `verify` would list, byte for byte, and says what was wrong."""
        return [Problem(*found) for found in self._local().repair(self._threads)]

    def restore(self, path: Path, *, force: bool = False) -> list[pathlib.Path]:
        """Writes the files, or the table or rows as text, into a folder, and gives their paths."""
        return [
            pathlib.Path(path, name) for name in self._local().restore(self._threads, path, bool(force))
        ]

    def update(
        self,
        path: Path,
        *,
        put: Any = None,
        delete: Iterable[Key] | os.PathLike[str] = (),
        spare: int | None = None,
        skip: str | Iterable[Any] = (),
        delimiter: str | None = None,
        encoding: str | None = None,
        header_line: int | None = None,
        comment: str | Iterable[str] = (),
        skip_invalid: bool = False,
        as_written: bool = False,
        force: bool = False,
    ) -> Store:
        """Writes a new version of a keyed store into `path`, and leaves this one as it is.

        The store remembers how it was read, so `skip`, `encoding` and the rest need not be given again.

        Args:
            put: Rows as for `vsum.encode`, which replace all the rows of each key that they name.
            delete: Keys, or the `pathlib.Path` of a list of them. They go first.
            spare: Lay all the pages out afresh, with room for so many percent more.
        """
        summary, kind = self._contents.summary, self.key_kind
        as_list: dict[str, Any] = {"comments": names(comment), "skip_invalid": bool(skip_invalid)}
        changes = SimpleNamespace(delete=[], delete_file=None, put=[], put_file=None)
        changes.as_written = bool(as_written)
        changes.spare = whole_or_none("spare", spare, most=1000)
        if isinstance(delete, os.PathLike):
            changes.delete_file = TextFile(delete, encoding=encoding, **as_list)
        else:
            changes.delete = _rows.keys_bytes(delete, kind)

        def write() -> Store:
            made = self._local().update(self._threads, changes, path, bool(force))
            return Store._made(made, path, self._threads, self._privacy)

        if is_path(put):
            changes.put_file = TextFile(
                put, delimiter, encoding, header_line, skip=names(skip), **as_list
            )
        elif put is not None and summary["key"] is not None:
            keys = _rows.Keys(summary["key"], summary["to"], summary["key_kind"])
            skipped, columns = names(skip) + self._local().skipped(), summary["columns"]
            with _rows.as_file(put, keys, skipped, path, columns) as rows:
                # None of the settings that the store remembers for its files suits this one.
                changes.put_file = TextFile(
                    rows,
                    delimiter="," if columns else None,
                    encoding="utf-8",
                    header_line=1 if columns else None,
                    skip=names(skip),
                    comments=[""],
                    skip_invalid=bool(skip_invalid),
                )
                return write()
        elif put is not None:
            pairs = (
                put.items() if isinstance(put, Mapping) else ((key, b"") for key in _rows.many_keys(put))
            )
            changes.put = [(_rows.key_bytes(key, kind), value) for key, value in pairs]
        return write()

    @property
    def _shards(self) -> _source.Shards:
        if self._connected is None:
            shards = self._source.connect()
            if isinstance(shards, _native.Nodes):
                warn(shards.open(self._privacy)[1])
            self._connected = shards
        return self._connected

    def _pinned_source(self) -> _source.Source:
        # Only a store from a pickle has yet to connect, and its source is pinned already.
        return self._source if self._connected is None else self._source.pinned(self._connected)

    @property
    def _contents(self) -> Contents:
        """What the manifest of the version in use says."""
        return self._contents_of(self._shards.manifest())

    def _contents_of(self, manifest: _native.Manifest) -> Contents:
        latest = self._latest
        if latest is None or manifest.checksum() != latest.manifest.checksum():
            latest = self._latest = Contents(manifest)
        return latest

    def _check_privacy(self) -> None:
        self.notes = self._own_notes + [note["line"] for note in self._client().notes()]

    def _confirmed(self) -> Contents:
        """The contents to use for one request. Names and weights may touch only a confirmed manifest."""
        if isinstance(self._shards, _native.Store):
            return self._contents
        manifest, notes = self._shards.open(self._privacy)
        # The notes on a release come with each result.
        warn([] if self._shards.release() else notes)
        return self._contents_of(manifest)

    def _client(self, contents: Contents | None = None) -> _native.Client:
        manifest = (contents or self._contents).manifest
        catalogue, functions = self._privacy.catalogue, self._privacy.functions()
        if functions is not None:
            catalogue = [self._one_sum(weights, None) for weights in functions.values()]
        return _native.Client(manifest, self._privacy, catalogue, self._threads)

    def _fetch(self, wanted: object, form: Callable[[Contents], Form], exact: bool | None) -> Any:
        """The nodes can time what happens between being opened and being asked, so it must not vary."""
        contents = self._confirmed()
        outcome = self._client(contents).fetch(self._shards, wanted)
        return contents.result(outcome, form(contents), exact)

    def _sums_of(self, weights: Any, round: int | None) -> tuple[object, Callable[[Contents], Form]]:
        """What to ask for, and how to find its result's form once the manifest is known."""
        if isinstance(weights, str) and self._privacy.catalogue is not None:
            functions = self._privacy.functions()
            if functions is None:
                return SimpleNamespace(function=weights), lambda _: Form(is_sum=True)
            if weights not in functions:
                raise InvalidError(f"the catalogue has no function {weights!r}")
            weights = functions[weights]
        all_names = functools.cache(self._names_in_order)
        many = _weights.many_sums(weights, all_names)
        sums = [_weights.one_sum(own, all_names, round) for own in (many.each if many else [weights])]

        def form(contents: Contents) -> Form:
            used = {name.casefold() for name in set().union(*(own.names for own in sums))}
            has_floats = any(own.has_floats for own in sums)
            has_floats = has_floats or not used.isdisjoint(contents.float_columns)
            return Form(True, has_floats, many.labels if many else None)

        if many is None:
            return _function(weights=sums[0]), form
        return _function(sums=list(zip(map(str, many.labels), sums, strict=True))), form

    def _one_sum(self, weights: Weights, round: int | None) -> _weights.Sum:
        return _weights.one_sum(weights, self._names_in_order, round)

    def _names_in_order(self) -> list[str]:
        """The names for weights that have none."""
        # The caller ordered them by `names`, and the request may move on to another release.
        if isinstance(self._shards, _native.Nodes) and self._shards.release():
            raise InvalidError("a published list's columns may move: give the weights by name")
        return self.names

    def _local(self) -> _native.Store:
        if not isinstance(self._shards, _native.Store):
            raise InvalidError("that needs the shards: open the store's folder, without nodes")
        return self._shards
