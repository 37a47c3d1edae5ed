"""One node's shard, spread over a Dask cluster. It needs the extra `dask` of `vsum-pir`.

Each worker has some ranges of the messages, and gives partial answers that are added up here. The
scheduler and all the workers see each query, so **together they count as one node**.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import logging
import math
import os
import threading
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

try:
    import distributed  # noqa: F401
except ImportError as cause:
    raise ImportError("vsum.dask needs Dask: pip install distributed") from cause

from . import _native
from ._arguments import Path, thread_count, whole
from ._dask_cluster import Cluster, Parts, Span, Survey, WorkerLost
from ._dask_placement import Copy, next_worker, worth_keeping
from ._errors import DamagedError, InvalidError, NodeError
from ._node import Limits, Server

__all__ = ["Node"]

_LOG = logging.getLogger(__name__)

#: A range that is held in memory passes through this process and the scheduler, so it is kept short.
_MOST_HELD_BYTES = 256 << 20
#: A repair passes over the ranges until none lacks a copy. It may do so once more for each worker.
_REPAIR_PASSES = 3


@dataclasses.dataclass
class _Part:
    """A range of the messages, as a worker has it: a path to map, or the stripes themselves."""

    place: tuple[bytes, int, int, int, int, bool]
    messages: Span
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


class _Query:
    """A query that Dask cannot print. Its older releases log the arguments of a task that fails."""

    def __init__(self, query: bytes) -> None:
        self.bytes = bytes(query)

    def __sizeof__(self) -> int:
        return len(self.bytes)


def _open(part: _Part) -> None:
    _ = part.shard


def _answer(part: _Part, query: _Query, limits: Limits, threads: int | None) -> bytes:
    return part.shard.answer([query.bytes], limits, threads)[0]


class Node:
    """A node whose answers come from a Dask cluster.

    Args:
        client: A `distributed.Client`, whose workers have vsum installed.
        shard: The shard's file.
        hold: If false, each worker maps its ranges from `shard`, which all must reach by that path.
            If true, the ranges are read here one by one and sent to the workers' memory, and the
            file is needed again only by `repair`.
        copies: How many workers have each range, as far as there are so many. They are on different
            hosts, as far as there are so many of those.
        limits: What a query may cost. `query_timeout` also bounds its wait for the workers.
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
        self._cluster = Cluster(client)
        self._path = os.path.abspath(shard)
        self._hold = hold
        self._wanted_copies = whole("copies", copies, 1)
        self._limits = limits or Limits()
        self._threads = thread_count(threads)
        self._manifest = _native.Manifest.of_shard(self._path)
        whole_shard = _native.Shard.open(self._path, False, None)
        self._place = whole_shard.place()
        self._repairing = threading.Lock()

        messages = self._place[2]
        slots = sum(_usable_workers(self._cluster.survey({}), set()).values())
        rounds = math.ceil(whole_shard.stored_bytes() / slots / _MOST_HELD_BYTES) if hold else 1
        count = min(slots * rounds, messages)
        ends = [messages * place // count for place in range(count + 1)]
        self._parts: Parts = {span: [] for span in itertools.pairwise(ends)}
        self.repair()

    def __enter__(self) -> Node:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def ranges(self) -> dict[range, list[str]]:
        """Each range of messages, and the workers that have it now."""
        parts = self._parts
        if not parts or not self._cluster.is_connected:
            return {range(*span): [] for span in parts}
        return {
            range(*span): list(dict.fromkeys(copy.worker for copy in copies))
            for span, copies in self._cluster.survey(parts).copies.items()
        }

    def repair(self) -> None:
        """Gives each range its copies again, on different hosts, after workers have gone or come.

        Nothing else moves data, but for Dask when it retires a worker. Queries may run meanwhile.
        """
        with self._repairing:
            # `close` replaces the attribute, and must not be undone for some of the ranges.
            parts = self._parts
            lost: set[str] = set()
            for _ in range(_REPAIR_PASSES + len(self._cluster.survey({}).running)):
                survey = self._cluster.survey(parts)
                workers = _usable_workers(survey, lost)
                kept = {
                    span: worth_keeping(copies, workers, self._wanted_copies)
                    for span, copies in survey.copies.items()
                }
                count = min(self._wanted_copies, len(workers))
                if all(len(copies) == count for copies in kept.values()):
                    _drop_spare_parts(parts, kept, survey, workers)
                    return
                try:
                    self._add_copies(parts, kept, workers, count)
                except WorkerLost as loss:
                    _LOG.warning("%s did not take a range", loss.worker, exc_info=loss.__cause__)
                    lost.add(loss.worker)
            raise NodeError("the cluster loses copies as fast as they are made")

    def _add_copies(
        self, parts: Parts, kept: dict[Span, list[Copy]], workers: dict[str, int], count: int
    ) -> None:
        # All the first copies are placed before any second, since those do the work.
        for rank in range(count):
            load = Counter(copies[rank].worker for copies in kept.values() if len(copies) > rank)
            for span, copies in kept.items():
                if len(copies) == rank:
                    copy = self._send(span, next_worker(workers, load, copies))
                    load[copy.worker] += 1
                    copies.append(copy)
                    parts[span] = [*parts[span], copy.part]

    def _send(self, span: Span, worker: str) -> Copy:
        source: str | bytes = self._path
        if self._hold:
            shard = _native.Shard.open(self._path, False, span)
            if shard.place() != self._place:
                raise DamagedError(f"{self._path} is no longer the shard that this node began with")
            source = shard.stripes()
        return self._cluster.send(_Part(self._place, span, source), worker, _open)

    def answer(self, query: bytes) -> bytes:
        """The answer to one query. If a worker dies, retires or pauses, another copy is asked.

        Raises `NodeError` if a range has no copy left, the cluster is gone, or the time is up.
        """
        parts = self._parts
        if not parts:
            raise InvalidError("the node is closed")
        deadline = time.monotonic() + (self._limits.query_timeout or 3600)
        partials = self._cluster.results(
            parts, deadline, _answer, _Query(query), self._limits, self._threads
        )
        with contextlib.closing(partials):
            # The library refuses a gap or an overlap, so a sum can lack no range and have none twice.
            return functools.reduce(lambda *pair: _native.add_answers(pair), partials)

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
        self._parts = {}


def _usable_workers(survey: Survey, lost: set[str]) -> dict[str, int]:
    workers = {worker: threads for worker, threads in survey.running.items() if worker not in lost}
    if not workers:
        raise NodeError("the cluster has no workers that can take a range")
    return workers


def _drop_spare_parts(
    parts: Parts, kept: dict[Span, list[Copy]], survey: Survey, workers: dict[str, int]
) -> None:
    for span, copies in survey.copies.items():
        # A copy on a paused worker stays, since it may be the only one on its host.
        reachable = {copy.part.key for copy in copies if copy.worker in workers}
        paused = [copy for copy in copies if copy.part.key not in reachable]
        staying = {copy.part.key: copy.part for copy in (*kept[span], *paused)}
        spare = [part for part in parts[span] if part.key not in staying]
        parts[span] = list(staying.values())
        for part in spare:
            part.release()
