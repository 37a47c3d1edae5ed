"""Signs a list's next release into a feed."""

import os
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from . import _native
from ._arguments import Feed, Field, Path, order_of, thread_count, whole_or_none
from ._encode import encode
from ._errors import InvalidError
from ._rows import Key
from ._store import Store


def publish(
    feed: Path,
    data: Any = None,
    *,
    sign: Path,
    name: str | None = None,
    put: Any = None,
    delete: Iterable[Key] | os.PathLike[str] | None = None,
    expires: timedelta | str | None = None,
    number: int | None = None,
    password: str | None = None,
    nodes: int | None = None,
    need: int | None = None,
    field: Field | None = None,
    force: bool = False,
    threads: int | None = None,
    **options: Any,
) -> Store:
    """Signs a list's next release into the folder `feed`, which any static web server can serve.

    Give `data` for a dump of everything, `put` or `delete` for changes to a keyed list, or nothing for
    the same data with a new expiry. It returns the feed at its new `release`. Whatever is left out stays
    as it was: the code, the lifetime, the kind of key and how a file is read.

    Args:
        data: As for `vsum.encode`.
        sign: The secret key's file, from the command `vsum keygen`.
        name: The list's name, which the first release needs.
        put, delete: As for `Store.update`.
        expires: How long clients take the release for, such as "24h". At first: 7 days.
        number: The release's number, for a feed that replaces a lost one. Default: the next.
        password: The key's password, if it has one.
        force: Publish even what is empty or cut short, drops over half of the list, or changes its
            kind, columns or number of nodes.
        options: The other arguments of `vsum.encode`, or with changes those of `Store.update`.
    """
    has_changes = put is not None or delete is not None
    if data is not None and has_changes:
        raise InvalidError("give data for a dump, or put and delete for changes, and not both")
    last = _native.Store.open(feed) if os.path.exists(os.path.join(feed, "latest")) else None
    target = Feed(
        os.fspath(feed),
        os.fspath(sign),
        password,
        name,
        whole_or_none("number", number, most=2**53 - 1),
        _lifetime(expires),
        whole_or_none("nodes", nodes),
        whole_or_none("need", need),
        None if field is None else order_of(field),
        bool(force),
        thread_count(threads),
        last,
    )
    if data is not None:
        return encode(data, target, field=field, threads=threads, **options)
    if last is None:
        raise InvalidError("the first release needs data")
    if not has_changes and not options:
        return Store._made(_native.renew(target), feed, threads)
    store = Store._made(last, feed, threads, warns=False)
    return store.update(target, put=put, delete=() if delete is None else delete, **options)


def _lifetime(expires: timedelta | str | None) -> timedelta | None:
    if expires is None:
        return None
    lifetime = _native.duration(expires) if isinstance(expires, str) else expires
    if not isinstance(lifetime, timedelta) or lifetime <= timedelta():
        raise InvalidError(f"expires is a positive timedelta, or text such as '24h', not {expires!r}")
    return lifetime
