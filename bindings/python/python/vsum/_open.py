"""Opens a store, on this machine or on remote nodes."""

import os
import pathlib
from collections.abc import Sequence
from datetime import timedelta

from . import _native
from ._arguments import Path
from ._asking import Catalogue, Privacy, Scheme
from ._errors import InvalidError, warn
from ._store import Store


def open(
    path_or_url: Path,
    nodes: Sequence[str] | None = None,
    scheme: Scheme = "auto",
    *,
    colluding: int = 1,
    lying: int = 0,
    silent: int = 0,
    catalogue: Catalogue | None = None,
    max_work: int | None = None,
    max_memory: int | None = None,
    basic_queries: bool = False,
    checksum: str | None = None,
    tokens: Sequence[str | None] | None = None,
    ca: Path | Sequence[Path] | None = None,
    allow_plaintext: bool = False,
    timeout: float = 60,
    threads: int | None = None,
) -> Store:
    """Opens a store's folder or manifest, or with `nodes` also the URL of a manifest.

    Every result is checked against the manifest. One from a file is trusted. One from a URL must be
    confirmed by the nodes, which this call asks, unless `checksum` pins it. A keyed store from a URL
    moves on to newer versions by itself, and warns when it has to use an older one.

    Args:
        nodes: The nodes' URLs in shard order. Without them, the shards are read in this process.
        scheme: How to hide requests. The privacy of "point" rests on AES, so "auto" never picks it.
        colluding: Hide requests from any so many nodes together.
        lying: Correct so many nodes that answer wrongly, with a warning.
        silent: Do without the answers of so many nodes, with a warning.
        catalogue: Hide a sum among these public functions, with the scheme "listed": a CSV file, a
            dict from names to weights, or a frame with a function in each row.
        max_work: The most multiplies for each stored symbol that "auto" may ask of a node.
        max_memory: The bytes that decoding may take, beside the result itself.
        basic_queries: Make no look-up queries, so that under "star" a `get` looks like a `sum`.
        checksum: Take only the manifest with this `Store.checksum`, and stay at its version.
        tokens: Each node's bearer token.
        ca: A PEM file of certificates to trust instead of the system's, or one for each node.
        allow_plaintext: Allow plain HTTP beyond this machine. Whoever reads every link learns
            what you ask.
        timeout: Give up on a node that makes no progress for so many seconds.
        threads: By default, one for each core.
    """
    privacy = Privacy(
        scheme, colluding, lying, silent, catalogue, max_work, max_memory, bool(basic_queries)
    )
    name = os.fspath(path_or_url)
    is_url = name.startswith(("http://", "https://"))
    if nodes is None:
        if is_url:
            raise InvalidError("a manifest's URL needs nodes=[...], the nodes' URLs in shard order")
        local = _native.Store.open(name)
        if checksum is not None:
            local.manifest().expect_checksum(checksum)
        return Store(name, local, privacy, threads)

    files = [None] if ca is None else [ca] if isinstance(ca, str | os.PathLike) else list(ca)
    pems = [None if file is None else pathlib.Path(file).read_bytes() for file in files]
    if isinstance(nodes, str) or isinstance(tokens, str):
        raise TypeError("nodes and tokens are lists, with an entry for each node")
    if len(pems) not in (1, len(nodes)) or (tokens is not None and len(tokens) != len(nodes)):
        raise InvalidError(
            f"give a token for each of the {len(nodes)} nodes, and one ca or one for each"
        )
    if not 0 < timeout <= 1e8:
        raise InvalidError("timeout must be a positive number of seconds")
    addresses = [
        (url, tokens[node] if tokens else None, pems[node % len(pems)]) for node, url in enumerate(nodes)
    ]
    origin = (name, None, pems[0] if len(pems) == 1 else None) if is_url else _native.Manifest.open(name)
    remote = _native.Nodes(
        origin, addresses, checksum, bool(allow_plaintext), timedelta(seconds=timeout)
    )
    warn(remote.open(privacy)[1])
    # The query of a URL may hold a signature, which `repr` must not show.
    return Store(name.partition("?")[0] if is_url else name, remote, privacy, threads)
