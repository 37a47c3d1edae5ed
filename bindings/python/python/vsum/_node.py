"""A node's side: answering from a shard, and serving it."""

from __future__ import annotations

import dataclasses
import os
import weakref
from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace

from . import _native
from ._arguments import Path, thread_count, whole, whole_or_none
from ._errors import InvalidError


@dataclasses.dataclass(frozen=True)
class Limits:
    """What a node is willing to spend. `None` keeps the default, as for `vsum serve`."""

    #: The size of a query.
    query_bytes: int | None = None
    #: A query's multiplies for each stored symbol.
    work: int | None = None
    #: The size of an answer, as a multiple of the shard.
    answer_ratio: int | None = None
    #: The rest are for servers: open connections, queries in flight, and the bytes for those.
    connections: int | None = None
    queries: int | None = None
    memory: int | None = None
    #: In seconds: a client's stall, a whole query, and the answers under way when a server stops.
    idle_timeout: float | None = None
    query_timeout: float | None = None
    drain_timeout: float | None = None

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not name.endswith("timeout"):
                whole_or_none(name, value, 1, 2**32 - 1 if name in ("connections", "queries") else 2**50)
            elif value is not None and not value > 0:
                raise InvalidError(f"{name} must be a positive number of seconds")


class Shard:
    """What one node stores. Threads may share it."""

    def __init__(self, native: _native.Shard, limits: Limits, threads: int | None) -> None:
        self._native = native
        self._limits = limits
        self._threads = thread_count(threads)

    @classmethod
    def open(
        cls,
        path: Path,
        *,
        mmap: bool = True,
        limits: Limits | None = None,
        threads: int | None = None,
    ) -> Shard:
        """Opens a file such as `store/shard-0`.

        Replace a mapped file only by renaming another over it: cutting it short during an answer
        ends the process. With `mmap=False` it is read instead.
        """
        return cls(_native.Shard.open(os.fspath(path), bool(mmap), None), limits or Limits(), threads)

    def __repr__(self) -> str:
        store_id = self._native.place()[0].hex()
        return f"<vsum.Shard {self.node} of store {store_id}: {self._native.stored_bytes()} bytes>"

    @property
    def node(self) -> int:
        """The index of the node that this shard is for."""
        return self._native.place()[4]

    def answer(self, query: bytes) -> bytes:
        """The answer to one query."""
        return self.answer_many([query])[0]

    def answer_many(self, queries: Iterable[bytes]) -> list[bytes]:
        """The answers to several queries. Those of the same kind share one pass over the shard."""
        return self._native.answer(
            [bytes(memoryview(query)) if type(query) is not bytes else query for query in queries],
            self._limits,
            self._threads,
        )


class Server:
    """A node that is serving HTTP on threads of its own, until it is closed. `vsum.serve` makes one."""

    #: Where it listens.
    url: str

    def __init__(
        self,
        source: Path | tuple[_native.Manifest, int, Callable[[bytes], bytes]],
        host: str,
        port: int,
        token: str | None,
        tls: tuple[Path, Path] | None,
        allow_origins: Sequence[str],
        limits: Limits,
        threads: int | None,
    ) -> None:
        listening = SimpleNamespace(
            host=host, port=whole("port", port, most=65535), token=token, tls=tls and tuple(tls)
        )
        listening.limits, listening.threads = limits, thread_count(threads)
        listening.origins = [allow_origins] if isinstance(allow_origins, str) else list(allow_origins)
        native = _native.Server(source, listening)
        self.url = native.url
        self._close = weakref.finalize(self, native.close)

    def __repr__(self) -> str:
        return f"<vsum.Server {self.url}>"

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Stops the server, once the answers under way are sent."""
        self._close()


def serve(
    path: Path,
    host: str = "127.0.0.1",
    port: int = 0,
    *,
    token: str | None = None,
    tls: tuple[Path, Path] | None = None,
    allow_origins: Sequence[str] = (),
    limits: Limits | None = None,
    threads: int | None = None,
) -> Server:
    """Serves a shard, or a folder of them, as `vsum serve` does. Keep the result, or it stops.

    Args:
        port: 0 takes a free one.
        token: Require this bearer token.
        tls: Serve HTTPS, with the PEM files of a chain of certificates and of its key.
        allow_origins: Let web pages from these origins ask the node (CORS), or from any with `*`.
    """
    return Server(os.fspath(path), host, port, token, tls, allow_origins, limits or Limits(), threads)
