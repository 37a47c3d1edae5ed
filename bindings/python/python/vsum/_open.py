"""Opens a store, on this machine or on remote nodes."""

import dataclasses
import os
import pathlib
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from . import _native, _source
from ._arguments import Path
from ._asking import Catalogue, Privacy, Scheme
from ._errors import InvalidError, warn
from ._releases import NodeStatus, Status, release_of
from ._store import Store


def open(
    path_or_url: Path,
    nodes: Sequence[str] | None = None,
    scheme: Scheme | None = None,
    *,
    colluding: int | None = None,
    lying: int | None = None,
    silent: int | None = None,
    catalogue: Catalogue | None = None,
    max_work: int | None = None,
    max_memory: int | None = None,
    basic_queries: bool | None = None,
    authenticate: bool | None = None,
    checksum: str | None = None,
    tokens: Sequence[str | None] | None = None,
    ca: Path | Sequence[Path] | None = None,
    manifest_ca: Path | None = None,
    allow_plaintext: bool = False,
    timeout: float | None = None,
    threads: int | None = None,
) -> Store:
    """Opens a profile, a store's folder or manifest, or with `nodes` also the URL of a manifest.

    Every result is proven, by the manifest's hashes or by secret tags. A manifest from a file is
    trusted. One from a URL must be confirmed by the nodes, which this call asks, unless `checksum` pins
    it; one from a node's URL must be every node's newest. A keyed store from a URL moves on by itself.

    A profile, whose name ends in `.toml`, names a published list, its publisher and its nodes, and has
    the defaults for these settings. Each request then takes the newest signed release that the nodes
    hold, and refuses one that is foreign, expired, older than one that was used before, or superseded
    for longer than the profile's `grace`.

    Args:
        nodes: The nodes' URLs in shard order. Without them, the shards are read in this process.
        scheme: How to hide requests. The default, "auto", never picks "point", which rests on AES.
        colluding: Hide requests from any so many nodes together. Default: 1.
        lying: Correct so many nodes that answer wrongly, with a warning. Default: 0.
        silent: Do without the answers of so many nodes, even if they fail midway. Default: 0.
        catalogue: Hide a sum among these public functions, with the scheme "listed": a CSV file, a
            dict from names to weights, or a frame with a function in each row.
        max_work: The most multiplies for each stored symbol that "auto" may ask of a node.
        max_memory: The bytes that decoding may take, beside the result itself.
        basic_queries: Make no look-up queries, so that under "star" a `get` looks like a `sum`.
        authenticate: False goes without tags, so that one dishonest node can change a sum.
        checksum: Take only the manifest with this `Store.checksum`, and stay at its version.
        tokens: Each node's bearer token.
        ca: A PEM file of certificates to trust instead of the system's, or one for each node.
        manifest_ca: The same for the server of a manifest's URL. Default: `ca`, if that is one file.
        allow_plaintext: Allow plain HTTP beyond this machine. Whoever reads every link learns
            what you ask.
        timeout: Give up on a node that makes no progress for so many seconds. Default: 60.
        threads: By default, one for each core.
    """
    settings = {
        "scheme": scheme,
        "colluding": colluding,
        "lying": lying,
        "silent": silent,
        "catalogue": catalogue,
        "max_work": max_work,
        "max_memory": max_memory,
        "basic_queries": None if basic_queries is None else bool(basic_queries),
        "authenticate": authenticate,
    }
    name = os.fspath(path_or_url)
    is_url = name.startswith(("http://", "https://"))
    reach = checksum, bool(allow_plaintext), _duration(timeout)
    source: _source.Source
    profile = None
    if not is_url and _native.Profile.is_at(name):
        if any(given is not None for given in (nodes, tokens, ca, manifest_ca)):
            raise InvalidError("a profile names its own nodes, with their tokens and certificates")
        source, profile = _source.Profile(str(_absolute(name)), *reach), _native.Profile.open(name)
    elif nodes is None:
        if is_url:
            raise InvalidError("a manifest's URL needs nodes=[...], the nodes' URLs in shard order")
        source = _source.Folder(str(_absolute(name)), checksum)
    elif isinstance(nodes, str):
        raise TypeError("nodes and tokens are lists, with an entry for each node")
    else:
        files = [ca] if ca is None or isinstance(ca, str | os.PathLike) else list(ca)
        source = _source.Nodes(
            name if is_url else _absolute(name),
            list(nodes),
            tokens,
            [None if file is None else _absolute(file) for file in files],
            None if manifest_ca is None else _absolute(manifest_ca),
            *reach,
        )
    shown = _source.without_query(name) if is_url else name
    return Store(shown, source, _privacy(settings, profile), threads)


def _absolute(path: Path) -> pathlib.Path:
    """A pickle may be read in another folder."""
    return pathlib.Path(path).absolute()


def status(
    profile: Path, *, allow_plaintext: bool = False, timeout: float | None = None, **privacy: Any
) -> Status:
    """Asks each of a profile's nodes for its release, and says whether requests would work.

    It sends no query. The other arguments are those of `vsum.open`.
    """
    read = _native.Profile.open(profile)
    remote = read.nodes(None, bool(allow_plaintext), _duration(timeout))
    (release, error), states, notes = remote.status(_privacy(privacy, read))
    warn(notes)
    pairs = zip(read.urls(), states, strict=True)
    nodes = [NodeStatus(url, release_of(held), fault) for url, (held, fault) in pairs]
    return Status(release_of(release), error, nodes)


def _privacy(settings: dict[str, Any], profile: _native.Profile | None = None) -> Privacy:
    """A setting that is `None` comes from the profile, or is the default."""
    defaults, catalogue = profile.privacy() if profile else ({}, None)
    given = {name: value for name, value in settings.items() if value is not None}
    return dataclasses.replace(Privacy(catalogue=catalogue, **defaults), **given)


def _duration(timeout: float | None) -> timedelta | None:
    if timeout is not None and not 0 < timeout <= 1e8:
        raise InvalidError("timeout must be a positive number of seconds")
    return None if timeout is None else timedelta(seconds=timeout)
