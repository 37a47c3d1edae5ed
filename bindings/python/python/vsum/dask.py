"""One node's shard, spread over a Dask cluster. It needs `pip install vsum[dask]`.

Each worker has some ranges of the messages, and gives partial answers that are added up here. The
scheduler and all the workers see each query, so **together they count as one node**.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import logging
import math
import os
import threading
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

try:
    import distributed
except ImportError as cause:
    raise ImportError("vsum.dask needs Dask: pip install distributed") from cause

from . import _native
from ._arguments import Path, thread_count, whole
from ._errors import DamagedError, InvalidError, NodeError
from ._node import Limits, Server

__all__ = ["Node"]

_LOG = logging.getLogger(__name__)

#: A range that is held in memory passes through this process and the scheduler, so it is kept short.
_MOST_HELD_BYTES = 256 << 20
#: How Dask says that a task's worker, or the data on it, is gone.
_LOST = (CancelledError, distributed.KilledWorker)


@dataclasses.dataclass
class _Part:
    """A range of the messages, as a worker has it: a path to map, or the stripes themselves."""

    place: tuple[bytes, int, int, int, int]
    messages: tuple[int, int]
    source: str | bytes = dataclasses.field(repr=False)

    @functools.cached_property
    def shard(self) -> _native.Shard:
        if isinstance(self.source, bytes):
            return _native.Shard.hold(self.place, self.messages[0], self.source)
        shard = _native.Shard.open(self.source, True, self.messages)
        if shard.place() != self.place:
            raise DamagedError(f"a worker has another shard at {self.source}")
        return shard

    def __reduce__(self) -> tuple[Any, ...]:
        return _Part, (self.place, self.messages, self.source)

    def __sizeof__(self) -> int:
        return len(self.source)


def _open(part: _Part) -> None:
    _ = part.shard


def _answer(part: _Part, query: bytes, limits: Limits, threads: int | None) -> bytes:
    return part.shard.answer([query], limits, threads)[0]


@dataclasses.dataclass(frozen=True)
class _Copy:
    worker: str
    part: Any

    @property
    def is_there(self) -> bool:
        return bool(self.part.status == "finished")


class Node:
    """A node whose answers come from a Dask cluster.

    Args:
        client: A `distributed.Client`, whose workers have vsum installed.
        shard: The shard's file.
        hold: If false, each worker maps its ranges from `shard`, which all must reach by that path.
            If true, the ranges are read here one by one and sent to the workers' memory, and the
            file is needed again only by `repair`.
        copies: How many workers have each range, as far as there are so many.
        limits: What a query may cost. `query_timeout` also bounds the wait for the workers.
        threads: The threads that a worker gives to one range's answer.
    """

    def __init__(
        self,
        client: Any,
        shard: Path,
        *,
        hold: bool = False,
        copies: int = 2,
        limits: Limits | None = None,
        threads: int | None = 1,
    ) -> None:
        self._client = client
        self._path = os.path.abspath(shard)
        self._hold = hold
        self._wanted_copies = whole("copies", copies, 1)
        self._limits = limits or Limits()
        self._threads = thread_count(threads)
        self._manifest = _native.Manifest.of_shard(self._path)
        self._place = _native.Shard.open(self._path, False, None).place()
        self._repairing = threading.Lock()

        _, _, messages, stripe_bytes, _ = self._place
        slots = sum(self._workers().values())
        rounds = math.ceil(messages * stripe_bytes / slots / _MOST_HELD_BYTES) if hold else 1
        count = min(slots * rounds, messages)
        ends = [messages * place // count for place in range(count + 1)]
        #: For each range of messages, its copies, in the order in which they are tried.
        self._copies: dict[tuple[int, int], list[_Copy]] = {
            span: [] for span in itertools.pairwise(ends)
        }
        self.repair()

    def __enter__(self) -> Node:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def ranges(self) -> dict[range, list[str]]:
        """Each range of messages, and the workers that have it now."""
        return {
            range(*span): [copy.worker for copy in copies if copy.is_there]
            for span, copies in self._copies.items()
        }

    def _workers(self) -> dict[str, int]:
        """Each worker, and how many tasks it runs at once."""
        workers: dict[str, int] = self._client.nthreads()
        if not workers:
            raise NodeError("the cluster has no workers")
        return workers

    def repair(self) -> None:
        """Gives each range its copies again, after workers have died. Nothing else moves data."""
        with self._repairing:
            workers = self._workers()
            for span, copies in self._copies.items():
                self._copies[span] = [
                    copy for copy in copies if copy.is_there and copy.worker in workers
                ]
            # All the first copies are placed before any second, since those do the work.
            for rank in range(min(self._wanted_copies, len(workers))):
                load = Counter(
                    copies[rank].worker for copies in self._copies.values() if len(copies) > rank
                )
                for span, copies in self._copies.items():
                    if len(copies) == rank:
                        worker = _next_worker(workers, load, [copy.worker for copy in copies])
                        load[worker] += 1
                        self._copies[span] = [*copies, self._send(span, worker)]

    def _send(self, span: tuple[int, int], worker: str) -> _Copy:
        source: str | bytes = self._path
        if self._hold:
            shard = _native.Shard.open(self._path, False, span)
            if shard.place() != self._place:
                raise DamagedError(f"{self._path} is no longer the shard that this node began with")
            source = shard.stripes()
        # Each copy has a key of its own, or Dask would drop it as a spare replica.
        [part] = self._client.scatter([_Part(self._place, span, source)], workers=[worker], hash=False)
        self._submit(_open, _Copy(worker, part)).result()
        return _Copy(worker, part)

    def _submit(self, function: Any, copy: _Copy, *arguments: object) -> Any:
        key = f"vsum-{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        return self._client.submit(function, copy.part, *arguments, key=key, workers=[copy.worker])

    def answer(self, query: bytes) -> bytes:
        """The answer to one query. If a worker dies, another copy of its ranges is asked.

        Raises `NodeError` if a range has no copy left.
        """
        if not self._copies:
            raise InvalidError("the node is closed")
        deadline = time.monotonic() + (self._limits.query_timeout or 3600)
        query = bytes(query)

        def attempts(copies: list[_Copy]) -> Any:
            for copy in copies:
                if copy.is_there:
                    yield self._submit(_answer, copy, query, self._limits, self._threads)

        waiting = [(span, attempts(copies)) for span, copies in self._copies.items()]
        started = [next(others, None) for _, others in waiting]
        total = None
        for span, others in waiting:
            partial = _first_result(started.pop(0), others, span, deadline)
            # The library refuses a gap or an overlap, so a sum can lack no range and have none twice.
            total = partial if total is None else _native.add_answers([total, partial])
        assert total is not None
        return total

    def serve(
        self,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        token: str | None = None,
        tls: tuple[Path, Path] | None = None,
        allow_origins: Sequence[str] = (),
    ) -> Server:
        """Starts a front that any client can use as a node. The arguments are those of `vsum.serve`."""
        source = (self._manifest, self._place[4], self._answer_for_client)
        return Server(source, host, port, token, tls, allow_origins, self._limits, 1)

    def _answer_for_client(self, query: bytes) -> bytes:
        try:
            return self.answer(query)
        except NodeError:
            raise
        except Exception as cause:
            # Other errors may name the cluster's addresses and paths, which are the operator's alone.
            _LOG.error("a query failed: %r", cause)
            raise NodeError("the node's cluster failed: its log has the cause") from None

    def close(self) -> None:
        """Lets the workers drop their ranges."""
        self._copies = {}


def _next_worker(workers: dict[str, int], load: Counter[str], taken: list[str]) -> str:
    """The least loaded worker that is not taken, and of those the first after the last one taken."""
    order = list(workers)
    start = order.index(taken[-1]) + 1 if taken else 0
    free = [worker for worker in order[start:] + order[:start] if worker not in taken]
    return min(free, key=lambda worker: load[worker] / workers[worker])


def _first_result(first: Any, others: Any, span: tuple[int, int], deadline: float) -> bytes:
    messages = f"messages {span[0]} to {span[1] - 1}"
    for future in itertools.chain([] if first is None else [first], others):
        try:
            result: bytes = future.result(timeout=max(deadline - time.monotonic(), 1e-3))
        except _LOST:
            continue
        except TimeoutError:
            raise NodeError(f"the worker for {messages} did not answer in time") from None
        return result
    raise NodeError(f"no worker that has {messages} is left: the operator must repair the node")
