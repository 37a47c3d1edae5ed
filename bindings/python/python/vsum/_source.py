"""Where a store's shards are, and how to reach them again from a pickle."""

from __future__ import annotations

import dataclasses
import pathlib
from collections.abc import Sequence
from datetime import timedelta
from typing import TypeAlias

from . import _native
from ._errors import InvalidError


@dataclasses.dataclass(frozen=True)
class Folder:
    """A store or a feed on this machine."""

    path: str
    checksum: str | None = None

    def connect(self) -> _native.Store:
        store = _native.Store.open(self.path)
        if self.checksum is not None:
            store.manifest().expect_checksum(self.checksum)
        return store

    def pinned(self, shards: Shards) -> Folder:
        # A feed may move on, but any other store that took this one's place would be a stranger.
        return self if shards.release() else Folder(self.path, shards.manifest().checksum().hex())


@dataclasses.dataclass(frozen=True)
class Profile:
    """A published list. The profile's own files hold any tokens."""

    path: str
    checksum: str | None
    allow_plaintext: bool
    timeout: timedelta | None

    def connect(self) -> _native.Nodes:
        return _native.Profile.open(self.path).nodes(self.checksum, self.allow_plaintext, self.timeout)

    def pinned(self, shards: Shards) -> Profile:
        return self


@dataclasses.dataclass(frozen=True)
class Nodes:
    """Nodes that the caller has listed."""

    #: The manifest's URL, its file, or its JSON.
    manifest: str | pathlib.Path | bytes = dataclasses.field(repr=False)
    urls: list[str]
    tokens: Sequence[str | None] | None = dataclasses.field(repr=False)
    #: One for all the nodes, or one for each.
    ca: list[pathlib.Path | None]
    manifest_ca: pathlib.Path | None
    checksum: str | None
    allow_plaintext: bool
    timeout: timedelta | None

    def __post_init__(self) -> None:
        if isinstance(self.tokens, str):
            raise TypeError("nodes and tokens are lists, with an entry for each node")
        count = len(self.urls)
        if len(self.ca) not in (1, count) or (self.tokens is not None and len(self.tokens) != count):
            raise InvalidError(f"give a token for each of the {count} nodes, and one ca or one for each")

    def connect(self) -> _native.Nodes:
        pems = [None if file is None else file.read_bytes() for file in self.ca]
        tokens = self.tokens or [None] * len(self.urls)
        nodes = [(url, tokens[node], pems[node % len(pems)]) for node, url in enumerate(self.urls)]
        origin: _native.Manifest | tuple[str, None, bytes | None]
        if isinstance(self.manifest, str):
            shared = pems[0] if len(pems) == 1 else None
            origin = self.manifest, None, self.manifest_ca.read_bytes() if self.manifest_ca else shared
        elif isinstance(self.manifest, bytes):
            origin = _native.Manifest.from_json(self.manifest)
        else:
            origin = _native.Manifest.open(self.manifest)
        return _native.Nodes(origin, nodes, self.checksum, self.allow_plaintext, self.timeout)

    def pinned(self, shards: Shards) -> Nodes:
        """The same, but held to the manifest in use, unless that is a keyed store's from a URL."""
        manifest = shards.manifest()
        if isinstance(self.manifest, str) and manifest.summary()["kind"] == "keyed":
            return self
        origin = self.manifest if isinstance(self.manifest, str) else manifest.json() or self.manifest
        return dataclasses.replace(self, manifest=origin, checksum=manifest.checksum().hex())

    def without_secrets(self) -> Nodes:
        origin = without_query(self.manifest) if isinstance(self.manifest, str) else self.manifest
        return dataclasses.replace(self, manifest=origin, tokens=None)


Source: TypeAlias = Folder | Profile | Nodes
Shards: TypeAlias = _native.Store | _native.Nodes


def without_query(url: str) -> str:
    """The query of a URL may hold a signature, which is as secret as a token."""
    return url.partition("?")[0]
